from pathlib import Path

import pandas as pd
import pytest

from tests.forecasting.panels import interrupt_after


def test_an_interrupted_run_resumes_to_the_same_files_and_cleans_up(command):
    arguments = "train", "data=alibaba", "data.machines=2", "data.days=3", "model.max_epochs=3"
    assert "generated" in command(*arguments, "output_dir=whole")
    with interrupt_after(6):
        command(*arguments, "output_dir=resumed", status=130)
    assert not Path("resumed").exists()
    assert command(*arguments, "output_dir=resumed").count("Resuming") == 2
    for name in ("forecast.csv", "backtest.csv"):
        assert Path("resumed", name).read_bytes() == Path("whole", name).read_bytes()
    assert not list(Path().glob(".checkpoint*"))


def test_a_wide_export_of_counters_is_forecast_in_mbits(command):
    times = pd.date_range("2026-03-13", periods=60, freq="h")
    Path("octets.csv").write_text(
        "Zeit;a>b\n" + "".join(f"{time:%d.%m.%Y %H:%M};{n * 7 * 450_000_000}\n" for n, time in enumerate(times))
    )
    options = "data.unit=bytes", "data.counter=true", "data.timezone=Europe/Berlin"
    assert "become Mbit/s" in command(
        "train", "data=file", "data.path=octets.csv", *options, "model=fourier", "output_dir=out"
    )
    forecast = pd.read_csv("out/forecast.csv", parse_dates=["ds"])
    assert forecast["ds"][0] == pd.Timestamp("2026-03-15 11:00Z")
    assert forecast["mean"].tolist() == pytest.approx([7] * 6, rel=1e-4)


def test_one_false_spike_and_a_series_that_ends_early_are_reported(command):
    rates = pd.DataFrame({"a>b": 5.0, "b>a": 5.0}, pd.date_range("2026-03-13", periods=200, freq="h", name="time"))
    rates.iloc[30, 0], rates.iloc[100:, 1] = 50_000, None
    rates.to_csv("traffic.csv")
    printed = command("train", "data=file", "data.path=traffic.csv", "model=fourier", "output_dir=out")
    assert "50,000 in a>b" in printed
    assert "no recent value, and are forecast from their older ones: b>a" in printed
    assert pd.read_csv("out/forecast.csv")["upper"].tolist() == pytest.approx([5] * 12, rel=1e-3)
