import numpy as np
import pytest

from forecasting import ForecastError, read_link_states


def read(tmp_path, column, cells, **options):
    rows = "".join(f"2026-03-13 1{hour}:00,007,b,{cell}\n" for hour, cell in enumerate(cells))
    (tmp_path / "links.csv").write_text(f"time,source,target,{column}\n{rows}")
    return read_link_states(tmp_path / "links.csv", **options)


@pytest.mark.parametrize(("up", "down"), [("up", "DOWN"), ("1", "0"), ("True", "false"), ("OK", "degraded")])
def test_states(tmp_path, up, down):
    states = read(tmp_path, "state", [up, down, "", up])
    assert states.names == ("007>b",)
    np.testing.assert_array_equal(states.values, [[1, 0, np.nan, 1]])


@pytest.mark.parametrize(("below", "expected"), [(False, [0, 1, 1]), (True, [1, 1, 0])])
def test_quality_against_a_threshold(tmp_path, below, expected):
    assert read(tmp_path, "quality", [-80.5, -70, -61], threshold=-70, below=below).values.tolist() == [expected]


def test_a_quality_needs_a_threshold(tmp_path):
    with pytest.raises(ForecastError, match=r"links\.csv, line 3: .*links\.threshold"):
        read(tmp_path, "quality", [1, 0.4], value_column="quality")


def test_a_step_is_degraded_if_any_time_in_it_was(tmp_path):
    assert read(tmp_path, "state", ["up", "down", "up", "up"], step="2h").values.tolist() == [[0, 1]]
