"""Whatever happens to a file, reading it gives a result or a ForecastError."""

import gzip
import io
import zipfile
from contextlib import suppress
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting import ForecastError, read_alibaba, read_link_states, read_traffic
from tests.forecasting.exports import (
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

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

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
}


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


@pytest.mark.parametrize("name", FILES)
@given(changes=edits)
def test_damaged_files(folder, name, changes):
    reader, content = FILES[name]
    try:
        assert read(folder, damaged(content, changes), reader).values.size
    except ForecastError as error:
        assert str(error).startswith(str(folder))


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
