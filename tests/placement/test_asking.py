"""Asking a policy once, and the evidence that comes with the answer."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from forecasting import Forecaster, Fourier, Traffic
from forecasting.scenarios.building import draw_scenarios
from placement import Greedy, PlacementError, Search, Stop, Ucb, check
from placement.advice.asking import ask
from placement.networks.equipment import Equipment
from placement.networks.named import named_topology
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.policies.lookahead import Lookahead
from placement.policies.periodic import ForecastPeak, Oracle, PastPeak
from placement.policies.scaling import Learning, Offline, Resizing
from placement.policies.threshold import Threshold
from placement.simulation.observation import PolicyState, RecordedForecasts, TrafficPolicy
from placement.simulation.records import Recording
from placement.simulation.traffic import run_policy
from placement.workload.catalogue import generate_catalogue

START = 360
POLICIES = [
    PastPeak(hours=0),
    PastPeak(hours=24, fill=0.9),
    PastPeak(share=0.8),
    Threshold(),
    ForecastPeak(),
    ForecastPeak(upper=True),
    Lookahead(),
]


def make_world(steps, seed=0):
    """Twelve demands that each peak at an hour of their own: a planner, their forecasts and their recording."""
    topology, random = named_topology("n7"), np.random.default_rng(seed)
    ends = {f"{a.id}>{b.id}": (a.id, b.id) for a, b in permutations(topology.nodes[:4], 2)}
    waves = 1 + 0.5 * np.sin(2 * np.pi * np.arange(START + steps) / 24 + random.uniform(0, 6.3, (len(ends), 1)))
    values = random.uniform(30, 90, (len(ends), 1)) * waves * random.lognormal(0, 0.15, waves.shape)
    values[0, 5] *= 2  # a peak that is older than the history that cases keep
    traffic = Traffic(tuple(ends), pd.Timestamp("2026-01-05"), pd.Timedelta("1h"), values)
    usual = dict(zip(ends, values.mean(axis=1), strict=True))
    equipment = Equipment(capacity_factor=1.2, link_capacity=2000)
    topology = replace(topology, server_capacity=None)
    infrastructure = Infrastructure.assemble(
        topology, equipment, generate_catalogue(ends, max_length=4), ends, usual, paths=3
    )
    forecaster = Forecaster.fit(traffic.until(START), Fourier(), horizon=6)
    forecast = forecaster.roll(traffic, np.arange(START, len(traffic), 6))
    outlook = RecordedForecasts(forecast.origins, forecast.mean, forecast.upper)
    recording = Recording(values, values, START, outlook, draw_scenarios=partial(draw_scenarios, forecast))
    return Planner(infrastructure, Search(1, bound=False), Stop(iterations=150), Costs(), 1.0, 6), recording


@pytest.fixture(scope="module")
def world():
    return make_world(18)


@dataclass
class Watched(TrafficPolicy):
    """Notes the current plan, the policy's state and its plan at each planning time."""

    policy: TrafficPolicy
    seen: list = field(default_factory=list)

    def decide(self, observation, planner):
        state = replace(self.policy.remember(), policy=type(self.policy).__name__)
        plan = self.policy.decide(observation, planner)
        if observation.scheduled:
            self.seen.append((observation.step, observation.plan, state, plan or observation.plan))
        return plan


@pytest.mark.parametrize("policy", POLICIES, ids=str)
def test_asking_once_with_what_the_replay_knew_gives_its_plan(world, policy):
    planner, recording = world
    run_policy(watched := Watched(replace(policy)), planner, recording)
    assert len(watched.seen) == 3
    for step, current_plan, state, plan in watched.seen:
        known = recording.draw_scenarios(step)
        if state.planned_at is not None:  # The replay's clock starts with the history.
            state = replace(state, planned_at=state.planned_at + known.start.timestamp() / 3600 - step)
        advice = ask(policy, planner, known, current_plan, state)
        assert advice.plan == plan
        assert check(advice.problem, advice.plan, current_plan).valid
        assert advice.problem.network == planner.infrastructure.network


@pytest.mark.parametrize("policy", POLICIES, ids=str)
def test_asking_twice_on_one_forecast_moves_nothing_the_second_time(world, policy, tmp_path):
    planner, recording = world
    current_plan = ask(PastPeak(hours=0), planner, recording.draw_scenarios(START)).plan
    first = ask(policy, planner, known := recording.draw_scenarios(START + 12), current_plan)
    first.state.save(tmp_path / "state.json")
    second = ask(policy, planner, known, first.plan, PolicyState.load(tmp_path / "state.json"))
    assert (first.changed, second.changed) == (True, False)
    assert (second.plan, second.evidence.moves, second.evidence.saving) == (first.plan, (), 0)
    assert second.problem.demand == first.problem.demand


def test_a_cool_down_lasts_from_one_run_to_the_next(world):
    planner, recording = world
    known, policy = recording.draw_scenarios(START), Threshold(low=0, high=0, cool_down=3)
    first = ask(policy, planner, known)
    hours = [
        ask(policy, planner, replace(known, start=known.time_of(later)), first.plan, first.state).state.planned_at
        for later in (2, 3)
    ]
    assert hours == [first.state.planned_at, first.state.planned_at + 3]


def test_another_policys_state_is_set_aside_with_a_notice(world):
    planner, recording = world
    advice = ask(Threshold(), planner, recording.draw_scenarios(START), state=PolicyState("Lookahead"))
    assert "another policy (Lookahead)" in advice.notices[0]


@pytest.mark.parametrize("policy", [Learning(), Resizing(), Resizing(forecast=False)], ids=str)
def test_scalers_can_be_asked(world, policy):
    planner, recording = world
    advice = ask(policy, replace(planner, solver=Ucb()), recording.draw_scenarios(START))
    assert advice.plan.routes
    assert (advice.state.knowledge is not None) == isinstance(policy, Learning)


def test_lookahead_gives_rates_to_a_solver_that_knows_no_cases(world):
    planner, recording = world
    planner, known = replace(planner, solver=Greedy()), recording.draw_scenarios(START + 6)
    current_plan = ask(PastPeak(hours=0), planner, recording.draw_scenarios(START)).plan
    ahead, plain = (ask(policy, planner, known, current_plan) for policy in (Lookahead(), PastPeak(hours=0)))
    assert ahead.evidence.plan.cost.total < plain.evidence.plan.cost.total


@pytest.mark.parametrize("policy", [Oracle(), Offline()], ids=["oracle", "offline"])
def test_a_policy_that_needs_the_future_is_refused_by_name(world, policy, request):
    planner, recording = world
    with pytest.raises(PlacementError, match=f"The {request.node.callspec.id} policy needs the traffic"):
        ask(policy, planner, recording.draw_scenarios(START))


def test_a_peak_of_more_history_than_is_stored_is_refused(world):
    planner, recording = world
    with pytest.raises(PlacementError, match=r"last 400 hours.*only 336 hours"):
        ask(PastPeak(hours=400), planner, recording.draw_scenarios(START))
