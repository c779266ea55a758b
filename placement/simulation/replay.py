"""The replay: forecast the end of a history, run each policy through it, and compare their bills."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial
from statistics import fmean

import numpy as np
from joblib import Parallel, delayed

from forecasting import Calendar, Forecast, Forecaster, Margin, Model, Scenarios, Traffic, doubts_at, draw_scenarios
from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.model.schedule import Timing
from placement.networks.exits import with_present_exits
from placement.planning.autoscaler import Autoscaler
from placement.planning.current.running import RunningTable
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import Floats
from placement.planning.operating_cost import Costs
from placement.planning.planner import Moves, Planner
from placement.simulation.background import BackgroundTraffic
from placement.simulation.calibration import score_chances
from placement.simulation.caution import CautionPoint, variants
from placement.simulation.lower_bound import electricity_credit, lower_bound
from placement.simulation.observation import RecordedForecasts, TrafficPolicy
from placement.simulation.records import PolicyRun, Recording
from placement.simulation.results import Replay
from placement.simulation.static import STATIC, Static
from placement.simulation.traffic import run_policy
from placement.solvers.base import Solver, Stop, uninterrupted
from placement.solvers.conflicts import refuse_conflicts
from placement.solvers.kernel.warm_up import SAMPLE
from placement.solvers.search.solver import Search

log = logging.getLogger(__name__)

_Run = Callable[[TrafficPolicy, Planner], PolicyRun]

# What a policy plans with unless it is told otherwise. `recommend` has the same, so it makes the plan that was judged.
POLICY_SOLVER = Search(1, bound=False)
POLICY_STOP = Stop(iterations=2000)


def replay(
    infrastructure: Infrastructure | Mapping[int, Infrastructure],
    traffic: Traffic,
    policies: Mapping[str, TrafficPolicy],
    *,
    model: Model,
    holdout: int,
    period: int = 6,
    horizon: int | None = None,
    margin: Margin | None = None,
    calendar: Calendar | None = None,
    current: Plan | RunningTable | None = None,
    costs: Costs | None = None,
    solver: Solver = POLICY_SOLVER,
    stop: Stop = POLICY_STOP,
    moves: Moves = "worthwhile",
    headroom: float = 0.1,
    background: BackgroundTraffic | None = None,
    autoscaler: Autoscaler | None = None,
    cautions: Sequence[float] = (),
    seed: int = 0,
    jobs: int = 1,
    stage: Callable[[str], AbstractContextManager[object]] = nullcontext,
) -> Replay:
    """Live through the end of a history again, once for each policy, and add up each one's bill.

    A policy sees only the traffic before each step. An overload is counted, and the policy's repair follows it.

    Args:
        infrastructure: The network, servers, services and rules. To average over several seeds, give one for each.
        traffic: The history, with every demand's series.
        policies: By the names that the results are to have. "static", which changes nothing, is always added.
        model: It is fitted once, before the holdout, and forecasts at each planning time.
        holdout: The number of last steps to replay.
        period: The number of steps between two planning times.
        horizon: The number of steps that each forecast covers. By default the period, and enough to order in time.
        margin: Sets each forecast's upper bound. By default three standard deviations.
        calendar: Holidays and events for the forecasts.
        current: What runs as the replay begins. None starts afresh, with a first plan that moves nothing.
        costs: The prices of running and changing a plan. By default `Costs()`.
        solver: What the policies plan with. By default the search, on one core.
        stop: Limits each call of the solver. By default 2,000 iterations.
        moves: "worthwhile" makes each move that pays, and "needed" only those that rules and overloads demand.
        headroom: The share of a capacity that the repair after an overload tries to leave free.
        background: Generated traffic of others on the same links.
        autoscaler: Runs on top of every policy but "static", with the policy's counts as its floor.
        cautions: Further levels at which to replay each policy with the first seed, in notches such as -1 and 1.
        seed: For the model and the background, and for the solver if there is one infrastructure.
        jobs: The number of policies to replay at once. -1 uses every core.
        stage: Is given the title of each long part of the work, and returns a context to run it in.

    Raises:
        PlacementError: If the rules contradict each other, the horizon is shorter than the period, or an autoscaler
            has no pool to size.
    """
    horizon = horizon or period
    if horizon < period:
        raise PlacementError(f"horizon={horizon} ends before the next planning time. Make it at least period={period}.")
    if not policies:
        raise PlacementError('There is no policy to replay. Give at least one, as in {"lookahead": Lookahead()}.')
    policies = dict(policies)
    if not isinstance(policies.setdefault(STATIC, Static()), Static):
        raise PlacementError(f'The name "{STATIC}" is kept for the policy that changes nothing. Give yours another.')

    by_seed = {seed: infrastructure} if isinstance(infrastructure, Infrastructure) else infrastructure
    step_hours = traffic.step.total_seconds() / 3600
    solver = for_many_plans(solver)
    planners = [
        Planner(own, solver, stop, costs or Costs(), step_hours, period, own_seed, headroom, moves)
        for own_seed, own in by_seed.items()
    ]
    traffic = replace(traffic, values=traffic.values * planners[0].infrastructure.scale)
    first = replace(planners[0].infrastructure, scale=1.0)  # The traffic is in Mbit/s from here on.
    _require_pools(first, policies, autoscaler)
    if calendar is not None:
        calendar = calendar.scaled(planners[0].infrastructure.scale)
    origins = traffic.window_origins(holdout, period)
    start = int(origins[0])
    begins, ends = traffic.times([start, len(traffic)])
    planners = [planner.during(begins, holdout) for planner in planners]
    current, notices = _starting_plan(planners[0], _last_rates(first, traffic.until(start)), current, seed)

    # An instance that takes several steps to start is ordered for a step after the next planning time.
    wait = max((Timing.of(function, traffic.step).wait for function in first.catalogue.functions), default=0)
    horizon = max(horizon, period + wait)

    with stage("Forecasting the holdout"):
        forecaster = Forecaster.fit(
            traffic.until(start), model, horizon=horizon, margin=margin, seed=seed, calendar=calendar
        )
        notices += forecaster.calendar_notices(traffic) + first.notices_for(begins, ends)
        forecast = forecaster.roll(traffic, origins)
        doubts = doubts_at(forecast.traffic, origins, calendar)
        recording = replace(record_traffic(forecast, start, first), doubts=doubts)
    if background and background.links:
        recording = replace(recording, background=background.draw(len(first.network.links), len(traffic) - start, seed))

    run = partial(run_policy, recording=recording, current_plan=current, autoscaler=autoscaler)
    with stage(f"Replaying {len(traffic) - start} steps under {len(policies)} policies"):
        runs = _run_all(partial(run, keep_loads=True), policies, planners, jobs)
        runs = _with_chances(runs, recording, period)
        first_runs = {name: by_seed[planners[0].seed] for name, by_seed in runs.items()}
        points = _run_at_cautions(run, policies, planners[0], first_runs, cautions, jobs)
    notices += _autoscaler_notices(policies, first_runs)
    times = traffic.times(np.arange(start, len(traffic)))
    bound = fmean(lower_bound(planner, recording.actual[:, start:], current) for planner in planners)
    return Replay(
        runs,
        times=times,
        load=np.nansum(recording.actual[:, start:], axis=0),
        runnable=tuple(name for name, policy in policies.items() if not policy.foresees),
        notices=tuple(notices),
        step_hours=step_hours,
        period=period,
        network=first.network,
        points=points,
        lower_bound=bound - electricity_credit(first, times, traffic.step),
    )


def for_many_plans(solver: Solver) -> Solver:
    """Prepare a solver for many plans in parallel, and compile its kernels here so that the workers need not.

    The search then takes one core for each plan, unless it was given more, and works out no bound.
    """
    uninterrupted(solver.solve(SAMPLE, stop=Stop(iterations=1)))
    return Search(solver.threads or 1, bound=False) if isinstance(solver, Search) else solver


def record_traffic(forecast: Forecast, start: int, infrastructure: Infrastructure) -> Recording:
    """Return each demand's part of a rolling forecast and of its traffic, to be replayed from step `start`."""
    traffic = forecast.traffic.select(infrastructure.series)
    mean = infrastructure.demand_rows(forecast.traffic.names, forecast.mean)
    upper = infrastructure.demand_rows(forecast.traffic.names, forecast.upper)
    return Recording(
        actual=infrastructure.demand_rows(traffic.names, traffic.values),
        seen=infrastructure.demand_rows(traffic.names, traffic.cleaned_rates(start)),
        start=start,
        forecasts=RecordedForecasts(forecast.origins, mean, upper),
        draw_scenarios=partial(_draw_for_demands, forecast, infrastructure),
        first_time=traffic.start,
    )


def _draw_for_demands(forecast: Forecast, infrastructure: Infrastructure, origin: int) -> Scenarios:
    """Draw the demands' scenarios that follow one origin of a forecast of the series."""
    return infrastructure.demand_scenarios(draw_scenarios(forecast, origin))


def _last_rates(infrastructure: Infrastructure, history: Traffic) -> Floats:
    """Return each demand's Mbit/s in the last step of a history."""
    own = history.select(infrastructure.series)
    return infrastructure.demand_rows(own.names, own.cleaned_rates()[:, -1])


def _starting_plan(
    planner: Planner, last_rates: Floats, current: Plan | RunningTable | None, seed: int
) -> tuple[Plan | None, list[str]]:
    """Return what runs as the replay begins, with any notices. Rules that conflict are refused before any forecast."""
    present = planner.problem(last_rates)
    notices: list[str] = []
    if isinstance(current, RunningTable):
        fitted = current.fit_routes(present, seed=seed)
        current = fitted.plan
        notices += fitted.notices
    elif current is not None:
        current = with_present_exits(present, current)
    refuse_conflicts(present, current)
    return current, notices


def _require_pools(
    infrastructure: Infrastructure, policies: Mapping[str, TrafficPolicy], on_top: Autoscaler | None
) -> None:
    """Refuse an autoscaler where it would have nothing to do."""
    scaled = [name for name, policy in policies.items() if policy.autoscaler(None)]
    if (on_top or scaled) and not infrastructure.problem().pools:
        what = "autoscaler.on_top" if on_top else f"the policy {scaled[0]}"
        raise PlacementError(f"An autoscaler sizes pools, and no function has one. Give one a pool, or drop {what}.")


def _autoscaler_notices(policies: Mapping[str, TrafficPolicy], runs: Mapping[str, PolicyRun]) -> list[str]:
    """Say which settings each autoscaler had. Policies that had the same one on top share a sentence."""
    users: dict[tuple[bool, Autoscaler], list[str]] = {}
    for name, run in runs.items():
        if run.autoscaler:
            users.setdefault((policies[name].sets_floor, run.autoscaler), []).append(name)

    notices = []
    for (on_top, settings), names in users.items():
        subject = f"The autoscaler on top of {', '.join(names)}" if on_top else f"The policy {', '.join(names)}"
        notices.append(f"{subject} has {settings}. What was not given is tuned on the traffic before the holdout.")
    return notices


def _run_at_cautions(
    run: _Run,
    policies: Mapping[str, TrafficPolicy],
    planner: Planner,
    given: Mapping[str, PolicyRun],
    cautions: Sequence[float],
    jobs: int,
) -> tuple[CautionPoint, ...]:
    """Run each policy at each level of caution. Return those runs, with the ones as it was `given`."""
    points = [CautionPoint(name, 0, policies[name].knobs(0, own.autoscaler), own) for name, own in given.items()]
    tasks = [(name, *variant) for name in policies for variant in variants(policies[name], given[name], cautions)]
    runs = Parallel(jobs)(delayed(run)(deepcopy(policy), planner) for *_, policy in tasks)
    points += [CautionPoint(name, level, knobs, own) for (name, level, knobs, _), own in zip(tasks, runs, strict=True)]
    return tuple(sorted(points, key=lambda point: point.notches))


def _with_chances(
    runs: Mapping[str, Mapping[int, PolicyRun]], recording: Recording, period: int
) -> dict[str, dict[int, PolicyRun]]:
    """Score each run's chances of overload, and let go of the loads that were kept for that."""
    loads = [run.loads for by_seed in runs.values() for run in by_seed.values()]
    scores = iter(score_chances(loads, recording, period))
    return {
        name: {seed: replace(run, chances=next(scores), loads=()) for seed, run in by_seed.items()}
        for name, by_seed in runs.items()
    }


def _run_all(
    run: _Run, policies: Mapping[str, TrafficPolicy], planners: list[Planner], jobs: int
) -> dict[str, dict[int, PolicyRun]]:
    """Run a fresh copy of each policy with each planner. Return the runs by policy and seed."""
    tasks = [(name, planner) for planner in planners for name in policies]
    calls = (delayed(run)(deepcopy(policies[name]), planner) for name, planner in tasks)
    runs: dict[str, dict[int, PolicyRun]] = {name: {} for name in policies}
    for done, finished in enumerate(Parallel(jobs, return_as="generator")(calls)):
        name, planner = tasks[done]
        runs[name][planner.seed] = finished
        log.debug("%d of %d replays done", done + 1, len(tasks))
    return runs
