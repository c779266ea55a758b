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
        read(tmp_path, "quality", [1, 0.4])


def test_a_step_is_degraded_if_any_time_in_it_was(tmp_path):
    assert read(tmp_path, "state", ["up", "down", "up", "up"], step="2h").values.tolist() == [[0, 1]]


def test_a_word_among_measurements_keeps_its_meaning(tmp_path):
    states = read(tmp_path, "latency", ["12 ms", "down", "80 ms", "unknown", "up"], threshold=50, below=True)
    np.testing.assert_array_equal(states.values, [[1, 0, 0, np.nan, 1]])


def test_a_threshold_applies_to_the_measurement_beside_a_state(tmp_path):
    assert read(tmp_path, "state,snr", ["up,12.5", "up,25"], threshold=20).values.tolist() == [[0, 1]]


def test_a_column_for_each_link(tmp_path):
    (tmp_path / "links.csv").write_text("Time;a>b;b>a\n13.03.2026 10:00;up;down\n13.03.2026 11:00;up;up\n")
    assert read_link_states(tmp_path / "links.csv").to_wide().to_dict("list") == {"a>b": [1, 1], "b>a": [0, 1]}


def test_errors_name_the_keys_of_links(tmp_path):
    with pytest.raises(ForecastError, match=r"links\.value_column names"):
        read(tmp_path, "state", ["up", "up"], value_column="status")
