import gzip
import io
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from forecasting import ForecastError, read_traffic
from forecasting.files import limits
from tests.forecasting.exports import (
    EPOCH,
    LONG,
    RATES,
    TIMES,
    WIDE,
    csv,
    native_matrix,
    parquet,
    prometheus,
    rates_of,
    read,
    workbook,
    xml_matrix,
)

PAIRS = [(time, *name.split(">"), rate) for name, time, rate in LONG]
OFFSET = [(name, f"2026-03-13T{time.hour + 2}:00:00+02:00", rate) for name, time, rate in LONG]
FILES = {
    "pairs": csv("Timestamp,Src,Dst,Mbps", PAIRS),
    "pairs with a row number and a remark": csv(
        ",time,from,to,rate,note", [(n, *row, "ok") for n, row in enumerate(PAIRS)]
    ),
    "long, with unusual names": csv("tunnel,when,load", LONG),
    "wide": csv("time,007>b,a>b", WIDE, "\t"),
    "wide, from a pandas index": csv(",007>b,a>b", WIDE[::-1]),
    "wide, in two units": csv("time,007>b (kbit/s),a>b [MB/s]", [(time, x * 1000, y / 8) for time, x, y in WIDE]),
    "grafana": csv('"Time","007>b ","a>b"', [((EPOCH + 3600 * n) * 1000, *row[1:]) for n, row in enumerate(WIDE)]),
    "grafana, formatted": csv("Time,007>b,a>b", [(time, f"{x * 125} kB/s", f"{y} Mb/s") for time, x, y in WIDE]),
    "old grafana, series as rows": "sep=;\n" + csv("Series,Time,Value", OFFSET, ";"),
    "parquet pairs": parquet("ts,source,target,value", PAIRS),
    "parquet with an index": pd.DataFrame(
        RATES, pd.DatetimeIndex(TIMES, tz="UTC").tz_convert("Asia/Tokyo")
    ).to_parquet(),
    "workbook": workbook(
        notes=[["Exported", "by hand"]], data=[["Report"], [], [None, "time", *RATES], *((None, *row) for row in WIDE)]
    ),
    "gzipped prometheus": gzip.compress(
        prometheus(*(({"src": name[:-2], "dst": "b", "job": "x"}, rates) for name, rates in RATES.items())).encode()
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_and_layout_gives_the_same_traffic(tmp_path, name):
    traffic = read(tmp_path, FILES[name])
    start = TIMES[0] - traffic.step if "prometheus" in name else TIMES[0]
    assert (rates_of(traffic), traffic.start.tz_localize(None), traffic.step) == (RATES, start, pd.Timedelta("1h"))


def test_one_series_is_named_after_its_column_and_its_unit_is_not_assumed_silently(tmp_path):
    traffic = read(tmp_path, csv("timestamp,value", [row[:2] for row in WIDE]))
    assert rates_of(traffic) == {"value": [4, 5, 6]}
    assert "no known unit" in traffic.notices[0]
    assert read(tmp_path, csv("unique_id,ds,y", LONG)).notices == ()


def test_further_flows_between_two_nodes_are_named_by_label_whatever_the_order_of_rows(tmp_path):
    rows = [(time, "a", "b", kind, rate) for time in TIMES for kind, rate in (("voice", 2), ("data", 1))]
    for order in (rows, rows[::-1]):
        assert rates_of(read(tmp_path, csv("time,source,target,class,rate", order))) == {
            "a>b#class=data": [1] * 3,
            "a>b#class=voice": [2] * 3,
        }


def test_several_values_for_each_port(tmp_path):
    text = csv("time,port,in,out", [(time, port, port, 10 * port) for time in TIMES for port in (1, 2)])
    assert rates_of(read(tmp_path, text)) == {"1/in": [1] * 3, "1/out": [10] * 3, "2/in": [2] * 3, "2/out": [20] * 3}
    assert read(tmp_path, text, value_column="OUT").names == ("1", "2")
    with pytest.raises(ForecastError, match=r'no column "otu", which data\.value_column names\. Did you mean "out"'):
        read(tmp_path, text, value_column="otu")


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("unit,time,value", "sales {n},{time},{rate}", ["sales 1", "sales 2"]),
        ("cell,time,load", "{n},{time},{rate}", ["1", "2"]),
        ("time,address,load", "{time},10.0.0.{n},{rate}", ["10.0.0.1", "10.0.0.2"]),
        ("time,src,dst,load,notes", "{time},1,{n},{rate},", ["1>1", "1>2"]),
        ("from,to,name,value", "{time},{time},x{n},{rate}", ["x1", "x2"]),
        ("name,site,time,value", "total,{n},{epoch},{rate}", ["1", "2"]),
        ("time,host,interface,value", "{time},h{n},eth{n},{rate}", ["h1/eth1", "h2/eth2"]),
    ],
)
def test_labels_that_look_like_something_else(tmp_path, header, row, names):
    cells = ({"time": time, "epoch": EPOCH + 3600 * time.hour, "n": n, "rate": 5 * n} for time in TIMES for n in (1, 2))
    text = csv(header, [[row.format(**own)] for own in cells])
    assert rates_of(read(tmp_path, text)) == {names[0]: [5] * 3, names[1]: [10] * 3}


def test_columns_that_are_left_out_or_renamed_are_shown(tmp_path):
    traffic = read(tmp_path, csv("time,a,a,remark", [(*row, "checked") for row in WIDE]))
    assert traffic.names == ("a", "a#2")
    assert traffic.notices[0] == "Left out 1 columns: remark."
    assert "share a name" in traffic.notices[1]


def test_a_workbook_keeps_numeric_names_and_asks_which_sheet(tmp_path):
    sheets = {
        name: [["time", "source", "target", "rate"], *((time, 1, 2, rate) for time in TIMES)]
        for name, rate in (("old", 1), ("new", 1.234))
    }
    with pytest.raises(ForecastError, match=r"data\.sheet to one of old, new"):
        read(tmp_path, workbook(**sheets))
    assert rates_of(read(tmp_path, workbook(**sheets), sheet="New")) == {"1>2": [1.234] * 3}


def test_prometheus_counters_are_named_by_the_labels_that_differ(tmp_path):
    labels = {"__name__": "node_network_receive_bytes_total", "job": "node"}
    hour = 450_000_000  # bytes at 1 Mbit/s
    answer = prometheus(
        (labels | {"device": "eth0", "uid": "a-long-identifier"}, [0, hour, 3 * hour, "NaN"]),
        (labels | {"device": "eth1", "uid": "another-identifier"}, [5 * hour, 0, hour]),
    )
    traffic = read(tmp_path, answer)
    assert (traffic.names, traffic.start) == (("eth0", "eth1"), pd.Timestamp(TIMES[0], tz="UTC"))
    np.testing.assert_allclose(traffic.values, [[1, 2], [np.nan, 1]])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"status": "error", "error": "timed out"}, "query failed .timed out"),
        ({"data": {"result": []}}, "matched no series"),
        ({"data": {"result": [{"metric": {}, "value": [EPOCH, "1"]}]}}, "series 1: .*instant query"),
        ({"data": {"result": [{"metric": {}, "values": [[EPOCH, "one"]]}]}}, "series 1: .*not all pairs"),
        ({"nodes": []}, "not the answer to a Prometheus range query"),
    ],
)
def test_other_json_is_refused_with_its_cause(tmp_path, answer, message):
    with pytest.raises(ForecastError, match=message):
        read(tmp_path, json.dumps(answer))


@pytest.mark.parametrize("matrix", [native_matrix, xml_matrix])
def test_a_folder_of_demand_matrices(tmp_path, matrix):
    demands = [[("a>b", 1500), ("a>b", 500)], [], [("007>b", 6000), ("a>b", 3000)]]
    for number, (time, some) in enumerate(zip(TIMES, demands, strict=True)):
        (tmp_path / f"matrix{9 - number}").write_text(matrix(time, some, "KBITPERSEC"))
    (tmp_path / "README").write_text("Measured in March")
    traffic = read_traffic(tmp_path)
    assert (traffic.names, traffic.start) == (("007>b", "a>b", "a>b#2"), TIMES[0])
    np.testing.assert_allclose(traffic.values, [[0, np.nan, 6], [1.5, np.nan, 3], [0.5, np.nan, 0]])
    assert [notice[:17] for notice in traffic.notices[:2]] == ["Skipped 1 files t", "2 demands that a "]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (native_matrix(TIMES[0], [("a>b", "many")]), 'line 14: "many" is not a rate'),
        (native_matrix(TIMES[0], [("a>b", 1)]).rpartition("UNLIMITED")[0] + "UNLIM", "cut short"),
        (xml_matrix(TIMES[0], [("a>b", 1)])[:-12], "cut short"),
        (xml_matrix(TIMES[0], [("a>&x;", 1)]).replace("\n", '<!DOCTYPE network [<!ENTITY x "b">]>'), "entities"),
        (xml_matrix(TIMES[0], [("a>b", "<x>" * 40 + "</x>" * 40)]), "nested deeper than the limit of 32"),
    ],
    ids=range(5),
)
def test_a_bad_matrix_is_named(tmp_path, content, message):
    (tmp_path / "first").write_text(content)
    with pytest.raises(ForecastError, match=f"first.*{message}"):
        read_traffic(tmp_path)


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("traffic.csv", content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("MAX_BYTES", 5000, gzip.compress(b"\n" * 10**6), "holds more than"),
        ("MAX_BYTES", 5000, zipped(b"\n" * 10**6), "holds more than"),
        ("MAX_DOCUMENT_BYTES", 5000, FILES["workbook"], "holds more than"),
        ("MAX_SERIES", 1, FILES["gzipped prometheus"], "2 series are more than the limit"),
        ("MAX_STEPS", 2, FILES["wide"], "3 steps are more than the limit"),
        ("MAX_NESTING", 32, '{"data": ' + "[" * 100_000, "nested deeper than the limit of 32"),
        ("MAX_NESTING", 32, "<xport>" + "<data>" * 100_000, "nested deeper than the limit of 32"),
        ("MAX_NESTING", 32, '{"values": [[1, "2"]], "x": ' + "[" * 100_000, "nested deeper than the limit of 32"),
        ("MAX_DOCUMENT_BYTES", 5000, gzip.compress(b'{"Datapoints": ' + b" " * 10**6), "holds more than"),
        ("MAX_DOCUMENT_BYTES", 5000, "<xport>" + " " * 10**6, "holds more than"),
        ("MAX_ELEMENTS", 100, '{"Datapoints": [' + "{}," * 100, "more than 100 elements"),
        ("MAX_ELEMENTS", 100, '{"a": [' + '"values": [[1, 2]],' * 6, "more than 100 elements"),
        ("MAX_ELEMENTS", 100, "<xport>" + "<v/>" * 200, "more than 100 elements"),
        ("MAX_BLOCK_COLUMNS", 100, FILES["wide"] * 50, "more than the limit of 100 cells"),
    ],
    ids=range(14),
)
def test_limits(tmp_path, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ForecastError, match=message):
        read(tmp_path, content)


def test_one_far_cell_does_not_load_a_whole_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(ForecastError, match="Remove stray cells"):
        read_traffic(tmp_path / "far.xlsx")


def test_real_exports_agree_with_plain_pandas(shared):
    folder = shared / "data" / "exports"
    for name, options in (("grafana_new*", {}), ("grafana_old*", {"sep": ";", "skiprows": 1}), ("nab*257a54*", {})):
        path = next(folder.glob(name))
        expected = pd.read_csv(path, index_col=0, **options).dropna(how="all").rename(columns=str.strip)
        np.testing.assert_allclose(read_traffic(path).to_wide()[expected.columns].dropna(how="all"), expected)
    path = next(folder.glob("prometheus*"))
    counters = [series["values"] for series in json.loads(path.read_text())["data"]["result"]]
    sent = sum(float(values[-1][1]) - float(values[0][1]) for values in counters)
    assert np.nansum(read_traffic(path).values) * 30e6 / 8 == pytest.approx(sent)
