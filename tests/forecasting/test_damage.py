"""Whatever happens to a file, reading it gives a result or a ForecastError."""

import gzip
import io
import json
import zipfile
from contextlib import suppress
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting import ForecastError, read_alibaba, read_link_states, read_traffic
from forecasting.files.documents import parse_json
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
    read,
    workbook,
    xml_matrix,
)
from tests.forecasting.monitors import EXPORTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FEWER = settings(max_examples=max(1, settings().max_examples // 3))  # There are many files.
TOKENS = [b"", b"\n", b"\r", b'"', b",", b";", b"\0", b"\xff", b"-", b".", b"1e999", b"1e308", b"9" * 25, b"null"]
TOKENS += [b"[", b"{", b"(", b")", b"<", b"#", b" ", b"Z", b"+99:00", b"0", b"1970", "ü\u0663".encode(), b" kB/s"]
edits = st.lists(
    st.tuples(
        st.integers(0, 1000),
        st.sampled_from([0, 0, 1, 1, 2, 5, 20, 10**6]),
        st.sampled_from(TOKENS) | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=4,
)
LOCAL = [(f"{time:%d.%m.%Y %H:%M}", f"{x},5 kB/s", f"1.00{x},5") for time, x, _ in WIDE]
BOOK = workbook(data=[["time", *RATES], *WIDE])
FLOWS = [(f"2026-03-13 10:0{n}:1{n}.5", 40 * n, "a", "bc"[n % 2], 80, 1000 * n) for n in range(5)]
ROLLED_UP = (0, 10, 20, 30, 31, 32, 33, 35, 36)
RANGES = [(f"{time:%m/%d/%Y %I:%M %p} - {time:%I:59 %p}", x, -y, 1000, 0) for time, x, y in WIDE]
FIELDS = [[("", "", 0, time, time.hour, field, "kbps") for time in TIMES] for field in ("rx", "tx", "rx_errors")]
RECORD = {"vnfcast": {"format": 1, "query": "sum(x_total)", "keys": {"unit": "bytes"}, "answers": 1}}
STORED = json.dumps(RECORD) + "\n" + prometheus(({"a": "1"}, [1, 2, 2, 4, 0, 5]))
FILES = {
    "long": (read_traffic, csv("unique_id,ds,y", LONG)),
    "wide": (partial(read_traffic, timezone="Europe/Berlin"), csv("time,a,b", LOCAL, ";")),
    "counters": (
        partial(read_traffic, step="2h"),
        csv("ts,port,ifInOctets", [(1773396000 + 60 * n, n % 2, n) for n in range(8)]),
    ),
    "gzip": (read_traffic, gzip.compress(csv("unique_id,ds,y", LONG).encode(), mtime=0)),
    "utf-16": (read_traffic, csv("unique_id,ds,y", LONG).encode("utf-16")),
    "parquet": (read_traffic, parquet("unique_id,ds,y", LONG)),
    "workbook": (read_traffic, BOOK),
    "prometheus": (read_traffic, prometheus(({"__name__": "x_bytes_total", "a": "1"}, [1, 2, 3]), ({}, [4, 5]))),
    "links": (read_link_states, csv("time,source,target,state", [(time, "a", "b", "up") for time in TIMES])),
    "usage": (partial(read_alibaba, metric="net_in"), "".join(f"m_1,{600 * n},10,90,,,{n},5,3\n" for n in range(6))),
    "tasks": (partial(read_alibaba, summed=True), "".join(f"{600 * n},9000,3,4,15,Waiting,,\n" for n in range(6))),
    "means": (read_alibaba, "cpu_util_percent,net_in\n" + "12.5,3\n" * 9),
    "flows": (partial(read_traffic, step="1min"), csv("ts,td,sa,da,sp,ibyt", FLOWS) + "Summary\n" + "a," * 8 + "\n"),
    "amounts": (partial(read_traffic, unit="bytes"), csv("time,bytes", [(EPOCH + 60 * n, 5 + n) for n in ROLLED_UP])),
    "report": (read_traffic, "Unit,kbit/s\n" + csv("Period,In,Out,Speed,Errors", RANGES) + "Sums (of 3),9,9,,\n"),
    "blocks": (read_traffic, "#group\n".join(csv(",result,table,_time,_value,_field,unit", rows) for rows in FIELDS)),
    "stored answers": (read_traffic, STORED),
} | {name: (partial(read_traffic, unit=unit), text) for name, (text, unit, _) in EXPORTS.items()}
ODD_VALUES = st.recursive(
    st.sampled_from([None, True, "", "x", "\ud800", "NaN", "1e999", 0, -1, 0.5, 1e308, EPOCH, "0001-01-01", "PT0S"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["value", "data", "clock"]), inner),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


def damaged(content, changes):
    content = content.encode() if isinstance(content, str) else content
    for share, length, insert in changes:
        at = (share * 617 % 1001) * len(content) // 1000  # Hypothesis favours small numbers; this spreads them.
        content = content[:at] + insert + content[at + length :]
    return content


@pytest.mark.parametrize("name", FILES)
def test_the_whole_files_are_read(folder, name):
    reader, content = FILES[name]
    assert read(folder, content, reader).values.size >= 2


def assert_read_or_refused(folder, content, reader):
    try:
        assert read(folder, content, reader).values.size
    except ForecastError as error:
        assert str(error).startswith(str(folder))
        assert len(str(error)) < 1500


@pytest.mark.parametrize("name", FILES)
@FEWER
@given(changes=edits)
def test_damaged_files(folder, name, changes):
    reader, content = FILES[name]
    assert_read_or_refused(folder, damaged(content, changes), reader)


@pytest.mark.parametrize("name", [name for name, (_, content) in FILES.items() if content[0] in ("{", "[")])
@FEWER
@given(path=st.lists(st.integers(0, 20), min_size=1, max_size=9), value=ODD_VALUES)
def test_valid_json_with_a_part_of_another_type(folder, name, path, value):
    reader, content = FILES[name]
    part = documents = parse_json(content.encode())
    for choice in path:
        parent, key = part, list(part if isinstance(part, dict) else range(len(part)))[choice % len(part)]
        if not isinstance(part := parent[key], dict | list) or not part:
            break
    parent[key] = value
    assert_read_or_refused(folder, "\n".join(map(json.dumps, documents)), reader)


@pytest.mark.parametrize("name", ["flows", "amounts", "report", "blocks", "counters", "mrtg", "rrdtool fetch"])
@FEWER
@given(data=st.data())
def test_lines_in_any_order_and_number(folder, name, data):
    reader, content = FILES[name]
    lines = content.splitlines(keepends=True)
    chosen = data.draw(st.lists(st.sampled_from(lines), max_size=15))
    assert_read_or_refused(folder, "".join(lines[:2] + chosen), reader)


@given(changes=edits, part=st.sampled_from(["sheet1", "styles", "workbook.xml"]))
def test_damage_inside_a_workbook(folder, changes, part):
    with zipfile.ZipFile(io.BytesIO(BOOK)) as whole, zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in whole.namelist():
            copy.writestr(name, damaged(whole.read(name), changes if part in name else []))
    with suppress(ForecastError):
        assert read(folder, file.getvalue()).values.size


@pytest.mark.parametrize("matrix", [native_matrix, xml_matrix])
@given(changes=edits)
def test_a_damaged_matrix(folder, matrix, changes):
    (folder / "matrices").mkdir(exist_ok=True)
    for time in TIMES:
        content = damaged(matrix(time, [("a>b", 1.5)]), changes if time == TIMES[1] else [])
        (folder / "matrices" / f"{time:%Y%m%d-%H%M}").write_bytes(content)
    with suppress(ForecastError):
        assert "a>b" in read_traffic(folder / "matrices").names
