import gzip
import tarfile

import numpy as np
import pandas as pd
import pytest

from forecasting import ForecastError, generate_cluster_load, read_alibaba
from forecasting.traces.alibaba import cluster_load, tables

NAN = np.nan
MACHINES = """m_1,0,10,90,,,1.0,5,3
m_2,30,50,90,,,7.0,5,-1
m_1,600,30,90,,,2.0,5,101
m_1,1800,40,90,,,4.0,5,7
m_1,3000,60,90,,,5.0,5,9
m_2,2500,70,90,,,8.0,5,1
"""
TABLES = {
    "2018 machine_usage": (MACHINES, {"m_1": [20, 40, 60], "m_2": [50, NAN, 70]}),
    "2018 container_usage": (
        "c_1,m_1,0,10,9,,,,0.1,0.1,2\nc_1,m_1,60,20,9,,,,0.1,0.1,2\nc_2,m_1,9,5,9,,,,0,0,2\nc_2,m_1,1200,7,9,,,,0,0,2\n",
        {"m_1": [20, 7]},
    ),
    "2018 batch_task": (
        "".join(f"M1,3,j_{time},1,Terminated,{time},9000,100,0.3\n" for time in (0, 5, 9, 2400, 3600)),
        {"cluster": [2 / 1200, 0, 1 / 1200]},
    ),
    "2018 batch_instance": (
        "".join(f"ins_1,M1,j_1,1,Terminated,{time},9000,m_4,1,1,13,16,0.6,0.7\n" for time in (5, 9, 1200, 2400)),
        {"m_4": [2 / 1200, 1 / 1200]},
    ),
    "2017 server_usage": ("300,7,20.5,30,40,1,1,1\n1500,7,22.5,30,40,1,1,1\n", {"7": [20.5, 22.5]}),
    "2017 container_usage": ("300,42,3.5,30,40,1,1,1,,,,\n1500,42,4,30,40,1,1,1,,,,\n", {"42": [3.5, 4]}),
    "2017 batch_task": (
        "".join(f"{time},9000,3,4,15,Waiting,,\n" for time in (1300, -40, 7, 1201, 2500)),
        {"cluster": [1 / 1200, 2 / 1200]},
    ),
    "2017 batch_instance": (
        "".join(f"{time},9000,3,4,15,Terminated,1,1,1.5,0.3,,\n" for time in (7, 1201, 2500)),
        {"15": [1 / 1200, 1 / 1200]},
    ),
    "2018 cluster mean": (
        "cpu_util_percent,net_in\n" + "".join(f"{cpu},3\n\n" for cpu in range(8)),
        {"cluster": [1.5, 5.5]},
    ),
}


def read(tmp_path, text, **options):
    (tmp_path / "trace.csv").write_bytes(text.encode())
    return read_alibaba(tmp_path / "trace.csv", **options)


@pytest.mark.parametrize("chunk", [2, 1000])
@pytest.mark.parametrize("table", TABLES)
def test_each_table_is_recognised_and_read_in_chunks_of_any_size(tmp_path, monkeypatch, table, chunk):
    monkeypatch.setattr(tables, "CHUNK_ROWS", chunk)
    text, expected = TABLES[table]
    load = read(tmp_path, text)
    assert (load.names, load.step) == (tuple(expected), pd.Timedelta("20min"))
    assert table in load.notices[0]
    np.testing.assert_allclose(load.values, list(expected.values()))


def test_invalid_markers_are_dropped_and_counted(tmp_path):
    load = read(tmp_path, MACHINES, metric="disk")
    np.testing.assert_array_equal(load.values, [[3, 7, 9], [NAN, NAN, 1]])
    assert load.notices[1].startswith("Dropped 2 rows")


def test_counters_become_rates(tmp_path):
    np.testing.assert_allclose(read(tmp_path, MACHINES, metric="net_in").values, [[6, 3]])


def test_a_missing_machine_is_no_lull_in_the_sum(tmp_path):
    assert read(tmp_path, MACHINES, summed=True).values.tolist() == [[70, 80, 130]]


@pytest.mark.parametrize(
    "text", [MACHINES.replace(",", ";"), MACHINES.replace("\n", ",\r\n"), f"\ufeffUsage\n\n{MACHINES}"]
)
def test_a_table_that_went_through_a_spreadsheet(tmp_path, text):
    assert read(tmp_path, text).fingerprint == read(tmp_path, MACHINES).fingerprint


def test_archives_read_like_the_table_in_them(tmp_path):
    plain = read(tmp_path, MACHINES)
    (tmp_path / "trace.gz").write_bytes(gzip.compress(MACHINES.encode()))
    with tarfile.open(tmp_path / "trace.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "trace.csv", "machine_usage.csv")
    assert {read_alibaba(tmp_path / name).fingerprint for name in ("trace.gz", "trace.tar.gz")} == {plain.fingerprint}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("m_1,0,219,17,96,100,USING\n", {}, "is not a usage or batch table"),
        (MACHINES, {"metric": "tasks"}, "one of cpu, memory"),
        (MACHINES.replace(",40,", ",high,"), {}, 'line 4: "high" is not a number'),
        (MACHINES.replace("1800", "1.800"), {}, "line 4: the time is not in whole seconds"),
        ("m_1,0,-1,90,,,1.0,5,3\n", {}, "no row"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, text, options, message):
    with pytest.raises(ForecastError, match=rf"trace\.csv.*{message}"):
        read(tmp_path, text, **options)


def test_generated_load_is_labelled_daily_and_independent_of_the_cluster_size():
    load = cluster_load(machines=20, days=8, seed=1)
    assert "generated" in load.notices[0]
    np.testing.assert_array_equal(generate_cluster_load(machines=2, days=8, seed=1).values, load.values[:2])
    total = cluster_load(machines=20, days=8, seed=1, summed=True).values[0]
    np.testing.assert_allclose(total, load.values.sum(axis=0))
    assert np.abs(np.fft.rfft(total - total.mean())).argmax() == 8


def test_the_real_excerpt_agrees_with_plain_pandas(shared):
    path = shared / "data" / "alibaba" / "2018_machine_usage.csv"
    rows = pd.read_csv(path, header=None)
    expected = rows.pivot_table(values=2, index=0, columns=rows[1] // 1200).reindex(columns=range(576))
    np.testing.assert_allclose(read_alibaba(path).values, expected)
