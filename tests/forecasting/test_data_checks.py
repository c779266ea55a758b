"""The data checks: what they find, what they leave alone, and what models then forecast."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import (
    Calendar,
    DataChecks,
    Event,
    Forecaster,
    Fourier,
    LastValue,
    Scenarios,
    SeasonalNaive,
    Traffic,
    backtest,
    check_traffic,
    describe_findings,
    read_traffic,
    score_last_forecast,
)

MONDAY = pd.Timestamp("2026-06-01")
HOUR = pd.Timedelta("1h")


def waves(series=2, days=21, step="1h", noise=0.03):
    """Each series runs from 200 to 1,000 and back each day. The history ends at 18:00, in the peak."""
    step = pd.Timedelta(step)
    hours = np.arange((days * 24 - 6) * (HOUR // step)) * (step / HOUR)
    wave = 600 + 400 * np.cos(2 * np.pi * (hours - 18) / 24)
    values = wave * np.random.default_rng(0).lognormal(0, noise, (series, len(hours)))
    return Traffic(tuple(f"n{row // 4}>m{row}" for row in range(series)), MONDAY, step, values)


def scaled(traffic, rows, hours, factor):
    values = traffic.values.copy()
    values[rows, -hours * traffic.day // 24 :] *= factor
    return replace(traffic, values=values)


def found(traffic, *arguments, **keys):
    return {(str(one.kind), one.series) for one in check_traffic(traffic, *arguments, **keys).findings}


def doubted(traffic, *arguments, **keys):
    return {one.series for one in check_traffic(traffic, *arguments, **keys).findings if one.doubtful}


def scenarios_of(traffic, model=Fourier(max_order=2)):  # noqa: B008
    return Forecaster.fit(traffic, model, horizon=traffic.day).scenarios(traffic)


@pytest.mark.parametrize("step", ["1h", "5min"])
@pytest.mark.parametrize("factor", [0, 0.001, 0.2, 0.5, np.nan])
@pytest.mark.parametrize("rows", [[0], [0, 1, 2, 3], list(range(40))])
def test_a_collapse_at_the_end_is_doubted_in_just_its_series(step, factor, rows):
    traffic = scaled(waves(40, days=15, step=step), rows, 6, factor)
    assert doubted(traffic) == {traffic.names[row] for row in rows}


@pytest.mark.parametrize("model", [Fourier(max_order=2), SeasonalNaive()])
@pytest.mark.parametrize(("hours", "factor"), [(6, 0), (12, 0.3), (60, 0), (60, np.nan)])
def test_a_collapse_leaves_the_forecast_at_the_usual_traffic(model, hours, factor):
    scenarios = scenarios_of(scaled(waves(), [0], hours, factor), model)
    assert scenarios.mean[0].max() == pytest.approx(1000, rel=0.08)
    assert scenarios.past[0, -1] > 150
    assert [one.series for one in scenarios.findings if one.doubtful] == ["n0>m0"]


def test_a_site_of_erratic_series_is_seen_to_collapse_in_their_sum():
    traffic = waves(12, noise=0.3)
    traffic.values[np.random.default_rng(1).random(traffic.values.shape) < 0.03] = 0
    assert not doubted(traffic)
    assert doubted(scaled(traffic, [4, 5, 6, 7], 3, 0)) == set(traffic.names[4:8])


@pytest.mark.parametrize("idle", [0, 2, np.nan])
def test_a_series_that_is_idle_every_night_and_weekend_raises_nothing_but_its_own_collapse(idle):
    traffic = waves(days=25)
    times = traffic.times(np.arange(len(traffic)))
    traffic.values[0, (times.day_of_week > 4) | (times.hour < 8) | (times.hour > 18)] = idle
    for end in range(9 * 24, len(traffic), 7):
        assert not found(traffic.until(end)), end
    assert doubted(scaled(traffic, [0], 5, 0)) == {"n0>m0"}


@pytest.mark.parametrize("factor", [0, np.nan])
def test_a_silence_of_days_is_an_end(factor):
    traffic = scaled(waves(days=35), [0], 80, factor)
    forecaster = Forecaster.fit(traffic, Fourier(max_order=2), horizon=24)
    scenarios = forecaster.scenarios(traffic)
    assert found(traffic) >= {("ended", "n0>m0")} and not doubted(traffic)
    assert not scenarios.upper[0].any() and not scenarios.rates[0].any() and not scenarios.past[0, -1]
    assert forecaster.outlook(traffic).peak[:, 0] == pytest.approx([0, 1050, 1050], rel=0.1)
    assert doubted(traffic, DataChecks(believe_after_hours=168)) == {"n0>m0"}


def test_a_lower_level_is_followed_once_it_has_lasted_and_can_collapse_in_turn():
    traffic = scaled(waves(), [0], 100, 0.3)
    assert found(traffic) == {("lower level", "n0>m0")}
    assert scenarios_of(traffic).mean[0].max() == pytest.approx(300, rel=0.15)
    assert doubted(scaled(traffic, [0], 4, 0)) == {"n0>m0"}


def test_the_user_can_say_that_a_series_has_ended_but_not_one_that_goes_on():
    checked = check_traffic(scaled(waves(), [0], 6, 0), DataChecks(ended=("n0>*",)))
    assert scenarios_of(checked).mean.max(axis=1) == pytest.approx([0, 1000], rel=0.05)
    assert not any(one.doubtful for one in checked.findings)
    assert "names n0>m1, where traffic goes on" in checked.notices[0]


def test_an_event_explains_a_lull():
    traffic = scaled(waves(), [0], 6, 0)
    works = Event("works", str(traffic.time_of(len(traffic) - 6)), str(traffic.time_of(len(traffic))), leave_out=True)
    assert not doubted(traffic, calendar=Calendar(events=(works,)))


def test_the_zeros_before_a_series_begins_are_gaps():
    traffic = waves(days=42)
    traffic.values[0, : 37 * 24] = 0
    assert found(traffic) == {("late start", "n0>m0")}
    mean = scenarios_of(traffic).mean[0]
    assert (mean.min(), mean.max()) == pytest.approx((200, 1000), rel=0.1)


@pytest.mark.parametrize("hours", [10, 100])
def test_a_backtest_scores_a_collapse_and_never_knows_how_it_ends(hours):
    broken = scaled(waves(), [0], 150, 0)
    mended = replace(broken, values=broken.values.copy())
    mended.values[:, hours - 150 :] = waves().values[:, hours - 150 :]
    first, second = (backtest(one, SeasonalNaive(), horizon=6, holdout=168) for one in (broken, mended))
    same = first.origins <= len(broken) - 150 + hours
    np.testing.assert_array_equal(first.upper[:, same], second.upper[:, same])
    assert first.mean[0, 5].min() > 150 and not first.mean[0, -1].any()
    assert not np.isnan(first.actual).any()


def test_a_vanished_series_is_kept_from_run_to_run_until_it_has_been_gone_for_days(tmp_path):
    whole = replace(waves(days=26), labels={"n0>m0": {"service": "voice"}})
    last = scenarios_of(whole.until(21 * 24))
    peaks = []
    for day in range(22, 26):
        last.save(tmp_path / "cases.npz")
        checked = check_traffic(whole.until(day * 24).select(["n0>m1"]), last=Scenarios.load(tmp_path))
        last = scenarios_of(checked)
        peaks.append(last.select(["n0>m0"]).mean.max())
        assert last.labels["n0>m0"] == {"service": "voice"}
        assert any(one.doubtful for one in last.findings) == (day < 24)
    assert peaks == pytest.approx([1000, 1000, 0, 0], rel=0.06)


def test_a_series_stays_ended_once_its_whole_history_is_zeros_but_not_if_an_event_revives_it():
    last = scenarios_of(scaled(waves(), [0], 100, 0), LastValue())
    assert ("ended", "n0>m0") in found(scaled(waves(days=22), [0], 22 * 24, 0), last=last)

    traffic = scaled(waves(), [0], 100, 0)
    relaunch = Calendar(events=(Event("relaunch", str(traffic.time_of(len(traffic))), None, series="n0>m0", rate=50),))
    scenarios = Forecaster.fit(traffic, LastValue(), horizon=6, calendar=relaunch).scenarios(traffic)
    assert scenarios.mean[0].max() == 50 and not any(one.is_end for one in scenarios.findings)


@pytest.mark.parametrize(("old", "new"), [("Basel/internet", "internet/Basel"), ("a>b#pod=x", "a>b")])
def test_a_series_under_a_new_name_has_not_vanished(old, new):
    last = scenarios_of(replace(waves(1), names=(old,)), LastValue())
    assert check_traffic(replace(waves(1), names=(new,)), last=last).names == (new,)


def test_traffic_far_below_the_last_forecast_is_named():
    traffic = waves()
    last = scenarios_of(traffic.until(len(traffic) - 24))
    assert score_last_forecast(last, traffic).far_below_series == []
    assert score_last_forecast(last, scaled(traffic, [1], 6, 0.1)).far_below_series == ["n0>m1"]


def read_answer(folder, *series):
    """Read Prometheus's answer with these labels and values."""
    result = [
        {
            "metric": labels,
            "values": [[MONDAY.timestamp() + 3600 * (n + 1), str(y)] for n, y in enumerate(row) if y >= 0],
        }
        for labels, row in series
    ]
    path = folder / "answer.json"
    path.write_text(json.dumps({"status": "success", "data": {"result": result}}))
    return read_traffic(path, unit="Mbit/s")


@pytest.mark.parametrize(
    ("labels", "name"), [({"source": "a", "target": "b"}, "a>b"), ({"site": "Bern", "service": "web"}, "web/Bern")]
)
def test_replicas_and_changing_labels_give_one_series(tmp_path, labels, name):
    rates = waves(1, days=6).values[0]
    thirds = np.arange(len(rates)) * 3 // len(rates)
    series = [
        (labels | {"pod": f"p{pod}", "prometheus_replica": replica}, np.where(thirds == pod, rates * factor, np.nan))
        for pod in range(3)
        for replica, factor in (("r0", 1), ("r1", 0.99))
    ]
    traffic = read_answer(tmp_path, *series)
    assert traffic.names == (name,) and traffic.labels == {name: labels}
    np.testing.assert_allclose(traffic.values[0], rates)
    assert {str(one.kind) for one in traffic.findings} == {"replicas", "relabelled"}
    assert not traffic.notices or "sum by" not in " ".join(traffic.notices)


def test_halves_of_a_balanced_load_and_other_services_stay_apart(tmp_path):
    rates = waves(1, days=6).values[0]
    pair = {"source": "a", "target": "b"}
    traffic = read_answer(tmp_path, (pair | {"pod": "x"}, rates), (pair | {"pod": "y"}, rates))
    assert len(traffic.names) == 2 and "may be copies" in describe_findings(traffic.findings)[0]

    is_early = np.arange(len(rates)) < 50
    early, late = np.where(is_early, rates, np.nan), np.where(is_early, np.nan, rates)
    assert len(read_answer(tmp_path, (pair | {"service": "x"}, early), (pair | {"service": "y"}, late)).names) == 2


@pytest.mark.parametrize("time", ["2027-06-03 10:00", "2026-06-15 10:00", "2016-06-03 10:00"])
def test_a_stray_row_is_named_and_left_out(tmp_path, time):
    traffic = waves(days=4)
    path = tmp_path / "traffic.csv"
    path.write_text(traffic.to_frame().to_csv(index=False) + f"n0>m0,{time}:00,5\n")
    read = read_traffic(path)
    assert (read.start, len(read)) == (traffic.start, len(traffic))
    assert describe_findings(read.findings) == [f"Left out as far from all other times: {time} (line 182)."]


def test_a_last_step_that_is_partly_filled_is_not_used(tmp_path):
    path = tmp_path / "flows.csv"
    times = pd.date_range(MONDAY, periods=4 * 12 + 2, freq="5min")
    path.write_text("time,src,dst,dst_port,protocol,bytes\n" + "".join(f"{t},a,b,443,tcp,2.25e10\n" for t in times))
    flows = read_traffic(path, step="1h")
    assert flows.values.tolist() == [pytest.approx([600] * 4)] and "only 17%" in describe_findings(flows.findings)[0]

    waves(1, days=5).until(4 * 24 + 6).to_frame().to_csv(path, index=False)
    assert Forecaster.fit(days := read_traffic(path, step="1D"), LastValue(), horizon=1).forecast(days).mean > 550


END = int(MONDAY.timestamp()) + 3600
ROWS = "".join(f"{MONDAY + (n + 1) * HOUR},{n + 1}\n" for n in range(3))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("   in\n\n" + "".join(f"{END + 3600 * n}: {n + 1}\n" for n in range(3)), {}),
        (json.dumps({"meta": {"start": END, "step": 3600, "legend": ["in"]}, "data": [[1], [2], [3]]}), {}),
        (json.dumps({"metric": {}, "values": [[END + 3600 * n, str(n + 1)] for n in range(3)]}), {}),
        (json.dumps({"metric": {}, "values": [1, 2, 3], "timestamps": [1e3 * (END + 3600 * n) for n in range(3)]}), {}),
        (json.dumps([{"itemid": "7", "clock": END + 3600 * n, "value": n + 1} for n in range(3)]), {}),
        (json.dumps([{"itemid": "7", "clock": END + 3600 * (n - 1), "value_avg": n + 1} for n in range(3)]), {}),
        ("time,total\n" + "".join(f"{MONDAY + n * HOUR},{1800 * n * (n + 1)}\n" for n in range(4)), {"counter": True}),
        ('"Title","x"\n"Vertical Label","Mbit/s"\n""\nDate,Inbound\n' + ROWS, {}),
        ("end time,rate\n" + ROWS, {}),
        ("time,rate\n" + ROWS, {"stamped": "end"}),
    ],
)
def test_a_value_is_timed_by_the_start_of_its_step(tmp_path, text, keys):
    path = tmp_path / "export"
    path.write_text(text)
    traffic = read_traffic(path, **keys)
    assert traffic.start.tz_localize(None) == MONDAY and traffic.values.tolist() == [[1, 2, 3]]
    assert read_traffic(path, step="3h", **keys).values.tolist() == [[2]]


def test_a_model_and_a_forecast_of_the_old_times_stay_right(tmp_path):
    now = read_answer(tmp_path, ({"source": "a", "target": "b"}, waves(1, noise=0).values[0]))
    cut = len(now) - 24
    as_once_read = replace(now, start=now.start + HOUR, restamped=False).until(cut)
    old = replace(Forecaster.fit(as_once_read, Fourier(order=4), horizon=24), times_are_starts=False)
    assert old.unseen_steps(now) == 24
    np.testing.assert_allclose(old.forecast(now.until(cut)).mean[0, 0], now.values[0, cut:], rtol=0.02)

    review = score_last_forecast(replace(old.scenarios(as_once_read), times_are_starts=False), now)
    assert len(review.points) == 24 and review.wape < 0.01
    assert score_last_forecast(scenarios_of(now.until(cut), Fourier(order=4)), now).wape < 0.01
