import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecasting.files import read_rates
from placement import PlacementError

CLEAN = "source,target,load\nZürich,007,1250.5\n007,b,3\n"


def read(tmp_path, raw):
    (tmp_path / "loads.csv").write_bytes(raw)
    table, _ = read_rates(tmp_path / "loads.csv", ["source", "target"], ["load"], PlacementError)
    return table.to_numpy().tolist()


@pytest.mark.parametrize(
    "raw",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        "source|target|Load [Gbit/s]\nZürich|007|1.2505\n007|b|0.003\n".encode(),
        "Loads, March\r\n\r\nNote;Target;SOURCE;Load\r\n;007;Zürich;1.250,5\r\n;;;\r\nx;b;007;3\r\n".encode("cp1252"),
        "source\ttarget\tload\n Zürich \t007\t1.2505 Gbit/s\n007\tb\t3\n".encode(),
    ],
)
def test_a_spreadsheets_form_reads_as_the_clean_one(tmp_path, raw):
    assert read(tmp_path, raw) == [["Zürich", "007", 1250.5], ["007", "b", 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "no header"),
        (CLEAN + "a,b,", "line 4: lacks a rate"),
        (CLEAN + "Total,,1253.5", "line 4: lacks a target"),
        ("source;target;load\na;b;1,250", "thousands"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(PlacementError, match=message):
        read(tmp_path, text.encode())


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=6))
def test_a_damaged_file_gives_rates_or_a_clear_error(tmp_path, start, length, junk):
    raw = CLEAN.encode()
    try:
        assert all(rate >= 0 for *_, rate in read(tmp_path, raw[:start] + junk + raw[start + length :]))
    except PlacementError as error:
        assert "loads.csv" in str(error)
