from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, Fourier, Outlook, Scenarios, generate_traffic, read_traffic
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
    assert forecast["ds"][0] == pd.Timestamp("2026-03-15 10:00Z")  # from the last reading on
    assert forecast["mean"].tolist() == pytest.approx([7] * 6, rel=1e-4)


def test_one_false_spike_and_a_series_that_ends_early_are_reported(command):
    rates = pd.DataFrame({"a>b": 5.0, "b>a": 5.0}, pd.date_range("2026-03-13", periods=200, freq="h", name="time"))
    rates.iloc[30, 0], rates.iloc[100:, 1] = 50_000, None
    rates.to_csv("traffic.csv")
    printed = command("train", "data=file", "data.path=traffic.csv", "model=fourier", "output_dir=out")
    assert "50,000 in a>b" in printed
    assert "No traffic is expected any more in b>a" in printed
    assert pd.read_csv("out/forecast.csv")["upper"].tolist() == pytest.approx([5] * 6 + [0] * 6, rel=1e-3)


def test_holidays_events_and_the_months_ahead_reach_the_files_and_the_page(command, metrics):
    times = pd.date_range("2026-01-05", "2026-04-30 23:00", freq="h", name="time")
    resting = (times.day_of_week > 4) | times.normalize().isin(pd.to_datetime(["2026-04-03", "2026-04-06"]))
    pd.DataFrame({"a>b": 100.0 - 60 * resting}, times).to_csv("traffic.csv")
    Path("events.csv").write_text("name,start,end,effect\n=Launch <b>,2026-06-01,never,+50%\n")
    data = "train", "data=file", "data.path=traffic.csv", "outlook.months=3"
    calendar = "calendar.country=DE", "calendar.events_file=events.csv"
    command(*data, *calendar, "model=seasonal_naive", "horizon=24", "holdout=720", "output_dir=out")
    assert pd.read_csv("out/forecast.csv")["mean"].tolist() == pytest.approx([40] * 24, rel=0.05)  # 1 May
    assert pd.read_csv("out/outlook.csv")["peak"].iloc[[0, -1]].tolist() == pytest.approx([100, 150])
    assert pd.read_csv("out/calendar.csv")["name"].iloc[-1] == "'=Launch <b>"
    assert metrics("out")["calendar/wape_with"] < metrics("out")["calendar/wape_without"]
    page = Path("out/report.html").read_text()
    assert all(text in page for text in ("Good Friday", "=Launch &lt;b&gt;", "The months ahead", "Pinball"))

    command(*data, "from_run=out", "outlook.growth=0.5", "output_dir=again")
    assert Path("again/forecast.csv").read_bytes() == Path("out/forecast.csv").read_bytes()
    assert metrics("again")["outlook/yearly_growth"] == pytest.approx(0.5)


def test_a_bound_that_fails_gets_no_advice_that_is_already_followed(command):
    times = pd.date_range("2026-01-05", periods=200, freq="h", name="time")
    pd.DataFrame({"a>b": [5.0] * 180 + [9.0] * 20}, times).to_csv("traffic.csv")
    printed = command("train", "data=file", "data.path=traffic.csv", "model=last_value", "margin=conformal")
    assert "well under" in printed
    assert "margin=conformal" not in printed
    assert "no outlook for the months ahead" in printed


def test_replay_forecasts_with_the_calendar(command, metrics):
    Path("events.csv").write_text("name,start,end,effect\nLaunch,2026-01-08,never,x3\n")
    small = "replay", "data.days=4", "data.max_flows=1", "holdout=12", "seeds=1", "jobs=1", "solver=greedy"
    small += "model=seasonal_naive", "policies=[forecast_mean]"
    command(*small, "output_dir=plain")
    command(*small, "calendar.events_file=events.csv", "output_dir=launch")
    assert metrics("launch")["forecast_mean/total_cost"] > metrics("plain")["forecast_mean/total_cost"]


def test_a_notebook_gets_the_scenarios_and_the_outlook_that_train_stores(command):
    generate_traffic([("a", "b"), ("b", "a")], days=35).to_frame().to_csv("traffic.csv", index=False)
    command("train", "data=file", "data.path=traffic.csv", "model=fourier", "outlook.months=3", "output_dir=out")
    traffic = read_traffic("traffic.csv")
    forecaster = Forecaster.fit(traffic, Fourier(), horizon=6)
    pd.testing.assert_frame_equal(forecaster.scenarios(traffic).to_frame(), Scenarios.load("out").to_frame())
    np.testing.assert_array_equal(forecaster.outlook(traffic, 3).peak, Outlook.load("out").peak)
