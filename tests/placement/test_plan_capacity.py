"""`plan_capacity` as a notebook calls it, with public names only, against closed forms."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from math import log

import pytest

from forecasting import forecast_growth, generate_traffic, read_traffic
from pipelines.example import write_example
from placement import (
    Offer,
    PlacementError,
    Plan,
    WhatIf,
    busy_hour_rates,
    check,
    load_infrastructure,
    plan_capacity,
    read_running,
)
from tests.placement.problems import along, line

PROBLEM = line([20, 20], cpu=50)  # Each demand fills a server at 2.5 times its rate, and both fill one at 1.25.
ON_ONE_SERVER = Plan.serving(PROBLEM, [along("d0", "b"), along("d1", "b")])
OFFERS = [Offer("small", 3, {"cpu": 40}), Offer("large", 5, {"cpu": 120}), Offer("wave", 2, link_capacity=100)]
TODAY = date(2030, 1, 1)


def outlook_of(names, growth):
    traffic = generate_traffic([("a", "c"), ("c", "a")], days=14, max_flows=1)
    return forecast_growth(replace(traffic, names=names), 104, growth=growth)


def test_the_answers_are_typed_printed_and_tabled_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = plan_capacity(PROBLEM, 1.0, OFFERS, current=ON_ONE_SERVER, scale=3, today=TODAY, lead_time=10)

    assert (result.headroom.with_moves.scale, result.headroom.as_placed.scale) == (2.5, 1.25)
    assert result.runway.middle == pytest.approx(365.25 * log(2.5) / log(2), abs=3)
    assert result.purchase.cost == 9
    assert check(result.target_problem, result.purchase.plan).valid

    assert [row.split()[0] for row in str(result).splitlines()] == ["Too", "Headroom", "Runway", "Buy"]
    assert "For 3 times today's traffic, buy 1 server and 2 link upgrades for 9" in str(result)
    assert list(result.headroom_frame()["max_scale"]) == [1.25, 1.25, 2.5]
    assert result.runway_frame()["name"][0] == "b"
    orders = result.purchase_frame()
    assert sorted(orders["model"]) == ["large", "wave", "wave"]
    assert orders["order_by"].min() == TODAY + timedelta(result.runway.early - 10)
    assert (list(tmp_path.iterdir()), capsys.readouterr().out) == ([], "")


@pytest.mark.parametrize(
    ("rate", "has_plan", "sentences"),
    [
        (20, False, "The infrastructure can carry 150% more than today's traffic. First short:"),
        (10, False, "The infrastructure can carry 5 times today's traffic."),
        (100, False, "The infrastructure is 50% short of today's traffic."),
        (40, True, "On today's routes, the current placement is 38% short of today's traffic"),
        (40, True, "With moves, the same servers carry 25% more than today's traffic."),
        (100, True, "With moves, the same servers are 50% short of today's traffic."),
    ],
)
def test_the_headroom_is_said_as_a_share_above_or_below_today(rate, has_plan, sentences):
    result = plan_capacity(line([rate, rate], cpu=50), current=ON_ONE_SERVER if has_plan else None)
    assert sentences in result.answers["Headroom"]


def test_an_outlook_gives_the_growth_and_the_first_day_and_a_stated_share_overrides_it():
    outlook = outlook_of(("d0", "d1"), 1.0)
    result = plan_capacity(PROBLEM, outlook)
    assert result.today == outlook.weeks[0].date()
    assert result.runway.middle == pytest.approx(365.25 * log(2.5) / log(2), abs=10)
    assert plan_capacity(PROBLEM, {"*": 3.0}, outlook=outlook).runway.middle < 0.6 * result.runway.middle
    assert sum(busy_hour_rates(outlook).values()) == pytest.approx(outlook.now[-1])
    with pytest.raises(PlacementError, match='no series for the demand "d1"'):
        plan_capacity(PROBLEM, outlook_of(("d0", "other"), 1.0))


def test_the_tutorials_infrastructure_is_planned_at_its_busy_hour_or_else_at_its_usual_rates(tmp_path, monkeypatch):
    write_example(tmp_path)
    monkeypatch.chdir(tmp_path)
    traffic = read_traffic("traffic.csv")
    infrastructure = load_infrastructure("links.csv", servers="servers.csv", services="services.yaml", traffic=traffic)
    outlook = forecast_growth(traffic, weeks=104, growth=0.3)
    running = read_running("running.csv", infrastructure)

    rates = busy_hour_rates(outlook)
    busy = plan_capacity(infrastructure, outlook, "offers.csv", rates=rates, current=running, scale=3, effort=0.1)
    assert busy.total_rate == pytest.approx(sum(rates.values()))
    assert busy.headroom.as_placed.scale < busy.headroom.with_moves.scale < 3
    assert len(busy.purchase_frame()) > 0

    usual = plan_capacity(infrastructure, effort=0.1)
    assert usual.total_rate == pytest.approx(sum(infrastructure.usual_rates.values()))
    assert any("the usual ones" in notice for notice in usual.notices)
    with pytest.raises(PlacementError, match="rates has nothing for the demand"):
        plan_capacity(infrastructure, rates={})


def test_each_stage_is_announced_and_failures_and_what_ifs_are_tried_on_todays_plan():
    stages = []

    @contextmanager
    def progress(title):
        stages.append(title.split()[0])
        yield

    tripled = WhatIf("case", "tripled", line([60, 20], cpu=50), sudden=False)
    result = plan_capacity(PROBLEM, 0.3, current=ON_ONE_SERVER, what_if=[tripled], failures=True, progress=progress)
    assert stages == ["Finding", "Finding", "Finding", "Trying", "Failing"]
    assert 'The worst is "tripled", with 10 Mbit/s' in str(result)
    lost = result.failures.to_frame().set_index("element")["lost_after"]
    assert lost.to_dict() == {"a - b": 40, "b - c": 40, "b/0": 0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scale": 2, "until": TODAY}, "Drop one of the two"),
        ({"until": TODAY}, "until needs to know how traffic grows"),
        ({"growth": 30}, "such as 0.3 for 30%"),
        ({"growth": {"d0": 0.3}}, 'growth gives no rate for "d1"'),
        ({"rates": {"d0": 1, "d1": 1}}, "A Problem has its own rates"),
        ({"scale": 0}, "scale is 0"),
        ({"effort": float("nan")}, "effort is nan"),
        ({"growth_doubt": 2}, "from 0 to 1"),
        ({"lead_time": -1}, "lead_time is -1"),
    ],
    ids=str,
)
def test_a_bad_argument_is_refused(arguments, message):
    with pytest.raises(PlacementError, match=message):
        plan_capacity(PROBLEM, **arguments)
