"""Advice as an operator reads it from day to day: its clock, its overdue times, and its pools under a schedule."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, SeasonalNaive, Traffic
from pipelines.reports.place.steps import page_steps
from placement import Costs, PlacementError, Stop, judge, load_infrastructure, recommend, score_last_plan
from placement.planning.operations.calendar import ChangeCalendar, ChangeWindow

HOUR = pd.Timedelta("1h")
COSTS = Costs(overload=0.5, replica_hour=0)
SITE = ("upf", "a-1")
SERVICES = """
functions: [{id: upf, pool: {size: 100, uses: {cpu: 1}, balance: node, deploy_cost: 0.25}}]
services: [{id: mobile, chain: [upf]}]
"""
RATES = 600 + 390 * np.sin(np.arange(24 * 8) * np.pi / 12)  # highest at 06:00 UTC
# The forecast begins at midnight before Oslo's clocks go forward, at 01:00 UTC.
TRAFFIC = Traffic(("a>a",), pd.Timestamp("2026-03-22", tz="UTC"), HOUR, RATES[None])
KNOWN = TRAFFIC.until(24 * 7)


@pytest.fixture(scope="module")
def infrastructure(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "links.csv").write_text("source,target,delay\na,b,10\n")
    (folder / "servers.csv").write_text("server,node,cpu,price_cpu\na-1,a,40,1\n")
    (folder / "services.yaml").write_text(SERVICES)
    files = {"servers": folder / "servers.csv", "services": folder / "services.yaml"}
    calendar = ChangeCalendar((ChangeWindow.parse("22:00-23:00"),), timezone="Europe/Oslo")
    return replace(load_infrastructure(folder / "links.csv", traffic=KNOWN, **files), calendar=calendar)


@pytest.fixture(scope="module")
def forecast():
    return Forecaster.fit(KNOWN, SeasonalNaive(), horizon=24).scenarios(KNOWN)


@pytest.fixture(scope="module")
def advice(infrastructure, forecast):
    return recommend(infrastructure, forecast, costs=COSTS, stop=Stop(iterations=10))


def test_a_plan_is_scored_the_same_with_a_change_window_that_it_does_not_need(infrastructure, forecast, advice):
    options = {"schedule": advice.schedule, "previous": advice.plan, "costs": COSTS}
    anytime = replace(infrastructure, calendar=ChangeCalendar())
    expected = score_last_plan(anytime, TRAFFIC, forecast, advice.plan, **options).score
    assert score_last_plan(infrastructure, TRAFFIC, forecast, advice.plan, **options).score == expected


def test_times_follow_the_local_clock_and_the_schedules_table_stays_in_utc(advice):
    assert "Times are in Europe/Oslo. Loads and rules are judged at the forecast's busiest step, Sun 08:00." in (
        advice.summary
    )
    assert [advice.schedule.time_of(step).hour for step in range(3)] == [1, 3, 4]
    times = advice.schedule.to_frame(advice.problem)["ds"]
    assert [str(time) for time in times[:2]] == ["2026-03-29 00:00:00+00:00", "2026-03-29 01:00:00+00:00"]


@pytest.mark.parametrize(
    ("hours", "opening"),
    [(-2, "By the schedule"), (3, "The earliest times have passed"), (24, "All its times have passed")],
)
def test_times_that_have_passed_are_said_to(advice, forecast, hours, opening):
    assert judge(advice, now=forecast.start + hours * HOUR).details[0].startswith(opening)


def test_a_first_plan_needs_no_window(advice):
    assert advice.unmet_rules == ()


def test_a_number_is_no_currency():
    with pytest.raises(PlacementError, match='currency is "5"'):
        Costs(currency="5")


def test_the_first_sentence_names_a_schedule_that_has_orders(advice):
    assert judge(advice).headline.endswith("and follow the schedule.")
    unchanged = replace(advice, current=advice.plan)
    assert judge(unchanged).headline.startswith("Nothing has to change but the pools' scheduled counts")


def test_like_steps_of_a_pool_are_shown_as_one(advice):
    larger = advice.plan.with_pool_sizes({SITE: advice.plan.pool_sizes[SITE] + 4})
    (step,) = page_steps(replace(advice, current=larger))
    assert (step.number, step.price) == ("1 to 4", "no cost of its own")
    assert step.instruction == "Stop an instance of upf on server a-1, 4 times"
