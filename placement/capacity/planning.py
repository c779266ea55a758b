"""Answer the three capacity questions: how much headroom is left, until when, and what to buy."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import date, datetime, timedelta
from math import inf
from pathlib import Path

from forecasting import Outlook
from placement.capacity.answers import in_words
from placement.capacity.growth import YEAR, GrowthCurves, YearlyGrowth, project_growth
from placement.capacity.headroom import HeadroomAnalysis, analyse_headroom, without_cloud
from placement.capacity.offers import Offer, read_offers
from placement.capacity.result import CapacityPlan, TargetTraffic
from placement.capacity.runway import Runway, find_runway
from placement.capacity.schedule import plan_purchases
from placement.capacity.splitting import find_too_large, has_large_demand, try_splitting
from placement.capacity.study import CapacityStudy
from placement.capacity.what_if import read_what_ifs
from placement.errors import PlacementError, require_amounts, require_count
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.networks.exits import with_present_exits
from placement.planning.current.running import RunningTable
from placement.planning.infrastructure import Infrastructure
from placement.reliability.failures import WhatIf, single_failures, try_what_ifs
from placement.solvers.conflicts import refuse_conflicts
from placement.wording import count


def plan_capacity(
    infrastructure: Infrastructure | Problem,
    growth: YearlyGrowth | Outlook | None = None,
    offers: Sequence[Offer] | str | Path | None = None,
    *,
    rates: Mapping[str, float] | None = None,
    current: Plan | RunningTable | None = None,
    outlook: Outlook | None = None,
    growth_doubt: float = 0.25,
    today: date | None = None,
    scale: float | None = None,
    until: date | None = None,
    lead_time: int = 0,
    currency: str | None = None,
    what_if: Sequence[WhatIf] | str | Path = (),
    failures: bool = False,
    effort: float = 1.0,
    time_limit: float | None = 120.0,
    seed: int = 0,
    jobs: int = 1,
    progress: Callable[[str], AbstractContextManager[object]] = nullcontext,
) -> CapacityPlan:
    """Find how much more traffic an infrastructure can carry, until when, and what to buy.

    Every answer comes with a plan that has passed the checker.

    Args:
        infrastructure: An infrastructure, or a problem at today's rates.
        growth: A share a year, such as 0.3 for 30%; such shares by demand, series or pattern, as in
            `{"Bern>*": 0.5}`, of which the last match counts; or a long-range forecast. Without any, there are no
            dates.
        offers: What can be bought, or a CSV or xlsx table of it.
        rates: Today's Mbit/s by demand, for an `Infrastructure`. By default they are its usual ones, which lie below
            the peak. `infrastructure.demand_rates(busy_hour_rates(outlook))` gives the peak from an outlook.
        current: What runs now. It gives the headroom as placed and on today's routes, and what-ifs are tried on it.
            `max_moves`, `pin` and downtime count from it. A table of instances gets routes for today's rates.
        outlook: A long-range forecast for the demands that `growth` gives no share for.
        growth_doubt: The share, from 0 to 1, by which a stated growth is taken to be faster for the early date and
            slower for the late one.
        today: The day from which days count. By default it is the outlook's first day, or else the day of the call.
        scale: The factor on today's rates to buy for.
        until: The date to last until, at the high end of the growth. With neither this nor `scale`, the purchase is
            for a year's growth.
        lead_time: Days from order to service, for the offers that give none.
        currency: The unit that sums are shown with, such as "EUR".
        what_if: Changes to try on today's plan, or a YAML file of them.
        failures: Whether to fail each link, server, site and zone in turn as well.
        effort: A factor on the length of each search.
        time_limit: Seconds for each stage of an answer, which then makes do with the plans that it has. None is no
            limit.
        seed: One seed gives one answer, unless `time_limit` cuts a stage short.
        jobs: How many what-ifs and failures to try at once. -1 uses every core.
        progress: Is called with the title of each stage, and returns a context manager that the stage runs in.

    Returns:
        The answers. Print them, or take their data frames.

    Raises:
        PlacementError: If an argument or a file is wrong, or if the rules conflict.
    """
    _check_arguments(growth_doubt, scale, until, lead_time, effort, time_limit)
    if isinstance(growth, Outlook):
        outlook = growth
        growth = None
    today = today or _first_day(outlook)

    problem, notices = _todays_problem(infrastructure, rates)
    if isinstance(current, RunningTable):
        fitted = current.fit_routes(problem, seed=seed)
        current = fitted.plan
        notices += fitted.notices
    elif current is not None:
        current = with_present_exits(problem, current)

    elastic = isinstance(infrastructure, Infrastructure) and infrastructure.catalogue.elastic
    study = CapacityStudy(problem, current, elastic, effort, time_limit, seed)
    series_of = _series_by_demand(infrastructure, problem)
    shares = _shares_of_series(infrastructure, problem)
    curves, about_growth = project_growth(series_of, study.rates, growth, outlook, growth_doubt, shares)
    notices += about_growth

    if isinstance(offers, str | Path):
        offers, about_offers = read_offers(offers, problem)
        notices += about_offers
    if isinstance(what_if, str | Path):
        what_if = read_what_ifs(what_if, problem)
    target = _target_traffic(study, curves, today, scale, until, has_offers=offers is not None)
    refuse_conflicts(problem, current)

    with progress(f"Finding the headroom for {count(len(problem.demand), 'demand')}"):
        headroom = analyse_headroom(study)

    runway = None
    if curves:
        with progress("Finding the runway"):
            runway = _runway(study, headroom, curves)

    with progress("Finding what to buy" if offers else "Finding what can be switched off"):
        purchases = plan_purchases(study, headroom, offers or (), target.rates, curves)

    with_split = None
    needs_more = bool(purchases.purchase.items) or purchases.purchase.plan is None
    if needs_more and has_large_demand(study, target.rates):
        with progress("Finding whether split traffic would do"):
            start = headroom.with_moves.plan or headroom.todays_plan
            with_split = try_splitting(study, offers or (), target.rates, purchases.purchase, start)

    what_if_analysis = None
    if what_if:
        with progress(f"Trying {count(len(what_if), 'case')}"):
            what_if_analysis = try_what_ifs(what_if, headroom.todays_placement, jobs=jobs, seed=seed)

    failure_analysis = None
    if failures:
        with progress("Failing each link, server, site and zone in turn"):
            failure_analysis = single_failures(problem, headroom.todays_placement, jobs=jobs, seed=seed)

    return CapacityPlan(
        today=today,
        growth=curves,
        headroom=headroom,
        runway=runway,
        target=target,
        offers=tuple(offers or ()),
        lead_time=lead_time,
        currency=currency,
        purchase=purchases.purchase,
        orders=purchases.orders,
        idle_servers=purchases.idle_servers,
        too_large=find_too_large(study, headroom, target.rates),
        with_split=with_split,
        what_ifs=what_if_analysis,
        failures=failure_analysis,
        notices=(*_about_todays_plan(problem, headroom), *notices),
        _study=study,
    )


def _check_arguments(
    growth_doubt: float,
    scale: float | None,
    until: date | None,
    lead_time: int,
    effort: float,
    time_limit: float | None,
) -> None:
    """Refuse arguments that are out of range or contradict each other."""
    if scale is not None and until is not None:
        raise PlacementError("scale and until both say what to buy for. Drop one of the two.")
    if not 0 <= growth_doubt <= 1:
        raise PlacementError(f"growth_doubt is {growth_doubt}. Give a share from 0 to 1.")
    for name, value in {"scale": scale, "effort": effort, "time_limit": time_limit}.items():
        if value is not None and not value > 0:
            raise PlacementError(f"{name} is {value}. Give a number above 0.")
    require_amounts("The capacity plan", scale=scale or 0.0, effort=effort)
    require_count("lead_time is", lead_time, least=0)


def _first_day(outlook: Outlook | None) -> date:
    """Return the day on which the outlook begins, or else the day of the call."""
    return datetime.fromisoformat(outlook.start).date() if outlook else date.today()


def _todays_problem(
    infrastructure: Infrastructure | Problem, rates: Mapping[str, float] | None
) -> tuple[Problem, list[str]]:
    """Return the problem at today's rates, and a notice if they are assumed."""
    notices = []
    if isinstance(infrastructure, Problem):
        if rates is not None:
            raise PlacementError("A Problem has its own rates. Drop rates, or give an Infrastructure.")
        problem = infrastructure
    else:
        if rates is None:
            rates = infrastructure.usual_rates
            notices.append("Today's rates are the usual ones, which lie below the peak (rates).")
        for name in infrastructure.demands:
            if name not in rates:
                raise PlacementError(f'rates has nothing for the demand "{name}". Give Mbit/s for every demand.')
        problem = infrastructure.problem(rates)

    if not any(demand.rate for demand in problem.demand.values()):
        raise PlacementError("No demand has any traffic, so no factor on it fills anything. Check the rates.")
    return problem, notices


def _series_by_demand(infrastructure: Infrastructure | Problem, problem: Problem) -> dict[str, str]:
    """Return the series that each demand follows. That of a problem's demand has its own name."""
    if isinstance(infrastructure, Problem):
        return {name: name for name in problem.demand}
    return {name: infrastructure.series_of(name) for name in problem.demand}


def _shares_of_series(infrastructure: Infrastructure | Problem, problem: Problem) -> list[float]:
    """Return the Mbit/s that each demand gets of one unit of its series."""
    if isinstance(infrastructure, Problem):
        return [1.0] * len(problem.demand)
    shares = infrastructure.demand_rates(dict.fromkeys(infrastructure.series, 1.0))
    return [shares[name] for name in problem.demand]


def _target_traffic(
    study: CapacityStudy,
    growth: GrowthCurves | None,
    today: date,
    scale: float | None,
    until: date | None,
    *,
    has_offers: bool,
) -> TargetTraffic:
    """Return the rates to buy for. To last until a date, they are those at the high end of the range."""
    if scale is not None:
        return TargetTraffic(study.rates * scale, f"{scale:g} times today's traffic", asked=True)
    if until is None and not (has_offers and growth):
        return TargetTraffic(study.rates, "today's traffic", asked=has_offers)
    if growth is None:
        raise PlacementError("until needs to know how traffic grows. Add growth=0.3 for 30% a year, or give scale.")

    day = min(round(YEAR), growth.last_day) if until is None else (until - today).days
    if not 0 <= day <= growth.last_day:
        raise PlacementError(
            f"until={until} lies outside the forecast, from {today} to {today + timedelta(growth.last_day)}. "
            "Choose a date in it, or train with more outlook.months."
        )
    description = f"the traffic until {in_words(today + timedelta(day))}"
    return TargetTraffic(growth.path(growth.high)(day), description, asked=True)


def _runway(study: CapacityStudy, headroom: HeadroomAnalysis, growth: GrowthCurves) -> Runway:
    """Return when the headroom is used up or, where a cloud takes any growth, when the cloud is first needed."""
    if headroom.without_cloud and headroom.with_moves.scale == inf:
        return find_runway(without_cloud(study), growth, [headroom.without_cloud.plan])
    return find_runway(study, growth, [headroom.with_moves.plan])


def _about_todays_plan(problem: Problem, headroom: HeadroomAnalysis) -> list[str]:
    """Return notices of where the plan that the answers start from is not simply what runs today."""
    notices = []
    if headroom.as_placed is None:
        notices.append("No current plan is given, so a new plan stands in for today's.")
        if rejected := headroom.todays_plan.rejected:
            notices.append(f"That plan leaves out {count(len(rejected), 'demand')} at today's rates.")
    if headroom.unchanged and headroom.unchanged.rejected:
        unrouted = count(len(headroom.unchanged.rejected), "demand")
        notices.append(f"Today's load leaves out {unrouted} without a route in the current plan.")
    if headroom.as_placed and problem.rules.survive:
        notices.append("The headroom as placed today allows any routes, and does not count the rule survive.")
    return notices
