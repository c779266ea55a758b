import bz2
import gzip
from itertools import count

import numpy as np
import pandas as pd
import pytest

from forecasting import ForecastError, generate_traffic, read_traffic, to_grid
from forecasting.files import delimited

CLEAN = "unique_id,ds,y\n007>1,2026-03-13 10:00,1250.5\n007>1,2026-03-13 11:00,2\nZürich>1,2026-03-13 11:00,0.25\n"


def read(tmp_path, content, **options):
    (tmp_path / "traffic.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_traffic(tmp_path / "traffic.csv", **options)


def rows(times, values, name="a>b"):
    return pd.DataFrame({"unique_id": name, "ds": pd.to_datetime(times), "y": values})


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode()),
        bz2.compress(CLEAN.encode()),
        CLEAN.encode("cp1252"),
        CLEAN.replace("ü", "u\u0308").replace("\n", "\r"),
        CLEAN.replace(",", '", "').replace("\n", '"\n"').join('""')[:-2],
        "# Exported: 2026-04-01\nTime,last day\n" + CLEAN + "Total,,1252.75\n(3 rows)\n",
        CLEAN.replace("\nZ", "\n# second export\nunique_id,ds,y\nZ"),
        CLEAN.replace(",y\n", ",rate\n,,Mbit/s\n"),
        CLEAN.replace("ds,", "date,time,").replace("-13 ", "-13,"),
        CLEAN.replace("2026-03-13 10:00", "46094.41666667").replace("2026-03-13 11:00", "46094.45833333"),
        CLEAN.replace("2026-03-13 ", "20260313").replace(":", ""),
        CLEAN.replace("2026-03-13", '"Mar 13, 2026').replace(":00", ':00 AM"'),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        "Traffic in March\n\n" + CLEAN.replace("unique_id,ds,y", "Unique ID, DS ,Y") + "\n,,\n",
        CLEAN.replace(",", ";").replace("1250.5", "1.250,5").replace("0.25", "0,25"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN.replace("2026-03-13", "13.03.2026"),
        CLEAN.replace("2026-03-13", "3/13/2026"),
        CLEAN.replace("2026-03-13", "13 Mar 2026"),
        CLEAN + "Zürich>1,2026-03-13 10:00,null\n007>1,2026-03-13 11:00,2\n",
    ],
    ids=count(),
)
def test_other_spellings_read_like_the_clean_file(tmp_path, content):
    traffic = read(tmp_path, content)
    assert (traffic.names, traffic.start, traffic.step) == (
        ("007>1", "Zürich>1"),
        pd.Timestamp("2026-03-13 10:00"),
        pd.Timedelta("1h"),
    )
    np.testing.assert_array_equal(traffic.values, [[1250.5, 2], [np.nan, 0.25]])


def test_names_in_another_case_are_one_series_unless_they_share_a_time(tmp_path):
    text = "unique_id,ds,y\n" + "".join(
        f"{name},2026-03-13 1{n}:00,{n}\n" for n, name in enumerate(["A>b", "a>b", "a>b"])
    )
    merged = read(tmp_path, text)
    assert (merged.names, merged.values.tolist()) == (("a>b",), [[0, 1, 2]])
    assert merged.notices == ("Read 1 names as another spelling: A>b as a>b.",)
    assert read(tmp_path, text + "A>b,2026-03-13 11:00,5\n").names == ("A>b", "a>b")


def test_a_file_read_in_parts_keeps_its_rows_and_line_numbers(tmp_path, monkeypatch):
    text = CLEAN.replace("Zürich>1", '"Zürich\n>1"') + "\n# end\n"
    whole = read(tmp_path, text)
    monkeypatch.setattr(delimited, "PART_BYTES", 4)
    assert read(tmp_path, text).fingerprint == whole.fingerprint
    with pytest.raises(ForecastError, match="line 4: has more fields"):
        read(tmp_path, CLEAN.replace("0.25", "0,25"))


@pytest.mark.parametrize(("name", "encoding", "guess"), [("Омск", "cp1251", "Îìñê"), ("Plzeň", "cp1250", "Plzeò")])
def test_another_code_page_is_shown_in_a_notice_and_can_be_named(tmp_path, name, encoding, guess):
    content = CLEAN.replace("Zürich", name).encode(encoding)
    assert f'Windows-1252 ("{guess}"). If names look wrong, set data.encoding.' in read(tmp_path, content).notices[0]
    named = read(tmp_path, content, encoding=encoding)
    assert (named.names, named.values[0, 1]) == (("007>1", f"{name}>1"), 2)
    assert not any("1252" in notice for notice in named.notices)


def test_parquet_reads_like_csv(tmp_path):
    traffic = read(tmp_path, CLEAN)
    traffic.to_frame().to_parquet(tmp_path / "traffic.parquet")
    assert read_traffic(tmp_path / "traffic.parquet").fingerprint == traffic.fingerprint


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (CLEAN.replace("2026-03-13", "04/03/2026"), "line 2: .*day or the month first", {"day_first": True}),
        (
            CLEAN.replace(",", ";").replace("1250.5", "1,250").replace("0.25", "1"),
            "line 2: .*decimals or thousands",
            {"decimal": "comma"},
        ),
        (CLEAN.replace("\n", ",5\n").replace("y,5", "in,out"), "header has unique_id, ds, in", {"value_column": "in"}),
        (
            CLEAN.replace(",", ";").replace("1250.5", "1.250").replace("0.25", "1"),
            "line 2: .*point could mark decimals or thousands",
            {"decimal": "comma"},
        ),
        (CLEAN.replace(",2\n", ',"2\n'), "line 3: opens a quote", None),
        (CLEAN.replace(",2\n", ",2,5,6\n"), "line 3: has more fields", None),
        (CLEAN.replace(",2\n", ",2 kB/s\n"), "line 3: .*not in the unit of the cells above", None),
        (CLEAN.replace(",2\n", ",2 Mil\n"), "line 3: .*known unit", None),
        (CLEAN.replace("Zürich>1", "\n\n"), "line 6: the series has no name", None),
        (CLEAN.replace("2026-03-13 10:00", ""), "line 2: the time is missing", None),
        (CLEAN.replace(":00", ":00 IST"), "line 2: the zone .* is not known", None),
        (CLEAN.replace("2026-03-13", "13 March"), "line 2: .* is not a time", None),
        (CLEAN.partition("\n")[2], "needs a header", None),
        ("<!DOCTYPE html><p>Sign in", "web page", None),
        (CLEAN.replace(",2\n", ",two\n"), 'line 3: "two" is not a number', None),
        (CLEAN.replace(",2\n", ",-2\n"), "line 3: -2 is not a rate", None),
        (CLEAN.replace(",2\n", ",2,5\n"), "line 3: has more fields", None),
        (CLEAN.replace("10:00", "25:00"), "line 2: .* is not a time", None),
        (CLEAN.replace("10:00", "10:00Z"), "line 3: some times have a zone", None),
        (CLEAN + "007>1,1970-01-01 00:00,1\n", "Remove stray times", None),
        ("unique_id,ds,y\n", "no rows", None),
        ("", "header has nothing", None),
        (b"PAR1 cut short", "damaged", None),
    ],
    ids=count(),
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message, remedy):
    with pytest.raises(ForecastError, match=rf"traffic\.csv.*{message}"):
        read(tmp_path, content)
    if remedy:
        assert read(tmp_path, content, **remedy).values[0, 1] == 2


def test_both_two_oclocks_of_the_autumn_change_are_kept(tmp_path):
    times = ["01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"]
    traffic = read(tmp_path, "unique_id,ds,y\n" + "".join(f"a,2026-10-25T{time},{n}\n" for n, time in enumerate(times)))
    assert (traffic.start, traffic.values.tolist()) == (pd.Timestamp("2026-10-24 23:00Z"), [[0, 1, 2, 3]])


@pytest.mark.parametrize("factor", [1, 1000, 10**9])
def test_epoch_times(tmp_path, factor):
    traffic = read(tmp_path, f"unique_id,ds,y\na,{1767225600 * factor},1\na,{1767225900 * factor},2\n")
    assert (traffic.start, traffic.step) == (pd.Timestamp("2026-01-01 00:00Z"), pd.Timedelta("5min"))


def test_jittering_times_land_on_one_grid_with_no_row_lost():
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-9, 10, 200), "s")
    traffic = to_grid(rows(pd.date_range("2026-01-05 17:34", periods=200, freq="5min") + jitter, np.arange(200.0)))
    assert (traffic.start, traffic.step) == (pd.Timestamp("2026-01-05 17:34"), pd.Timedelta("5min"))
    assert traffic.values.tolist() == [list(range(200))]


@pytest.mark.parametrize(("aggregate", "expected"), [("mean", [2, 6, np.nan, 9]), ("peak", [2, 8, np.nan, 9])])
def test_resampling_leaves_gaps_as_gaps(aggregate, expected):
    table = rows([f"2026-01-05 {time}" for time in ("00:30", "01:00", "01:30", "03:00")], [2.0, 4, 8, 9])
    np.testing.assert_array_equal(to_grid(table, "1h", aggregate).values[0], expected)


@pytest.mark.parametrize(("step", "message"), [("5min", "finer"), ("often", "not a length"), ("60", "not a length")])
def test_a_bad_step(step, message):
    with pytest.raises(ForecastError, match=message):
        to_grid(rows(["2026-01-05 00:00", "2026-01-05 01:00"], 1.0), step)


def test_repeated_rows_follow_the_stated_rule_and_are_counted():
    traffic = to_grid(rows(["2026-01-05 00:00"] * 3 + ["2026-01-05 01:00"], [1.0, 1, 4, 5]))
    assert traffic.values.tolist() == [[2.5, 5]]
    assert [notice[:8] for notice in traffic.notices] == ["1 repeat", "1 rows g"]


def test_a_day_that_is_absent_keeps_later_rows_at_their_times():
    times = pd.date_range("2026-01-05", periods=96, freq="h")
    traffic = to_grid(rows(times, np.arange(96.0)).drop(range(24, 48)).sample(frac=1, random_state=0))
    np.testing.assert_array_equal(traffic.values[0], np.where(times.day == 6, np.nan, np.arange(96)))
    assert traffic.notices == ("24 of 96 values are missing. They are never scored.",)


def test_generated_flows_depend_only_on_their_pair_and_the_seed():
    both, one = generate_traffic([("a", "b"), ("b", "a")], days=3), generate_traffic([("b", "a")], days=3)
    np.testing.assert_array_equal(both.select(one.names).values, one.values)
    assert one.fingerprint != generate_traffic([("b", "a")], days=3, seed=1).fingerprint
    quiet = generate_traffic([("a", str(n)) for n in range(30)], days=2, noise=0)
    np.testing.assert_allclose(quiet.values[:, :24], quiet.values[:, 24:])
    assert {name.partition("#")[2] for name in quiet.names} == {"", "2", "3"}
    assert 1 <= quiet.values.max(axis=1).min() < quiet.values.max() <= 100
