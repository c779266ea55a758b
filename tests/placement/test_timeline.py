from dataclasses import astuple, dataclass, replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given

from placement import Plan, RandomFit, Search, Stop, check
from placement.networks.equipment import Equipment
from placement.networks.named import named_topology
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import CapacityRows, Loads
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.policies.lookahead import Lookahead
from placement.policies.periodic import ForecastPeak, Oracle, PastPeak
from placement.policies.threshold import Threshold
from placement.simulation.observation import RecordedForecasts, TrafficPolicy
from placement.simulation.records import Recording
from placement.simulation.traffic import run_policy
from placement.workload.catalogue import Catalogue, Offering, generate_catalogue
from tests.placement.problems import along, line, random_problem, seeds

START = 72
POLICIES = [PastPeak(hours=0), PastPeak(share=0.8), Threshold(), ForecastPeak(), ForecastPeak(upper=True), Lookahead()]


def recorded(actual, start):
    """With yesterday's values as the forecast."""
    origins = np.arange(min(24, start), actual.shape[1])
    mean = actual[:, np.maximum(0, origins[:, None] - 24 + np.arange(6))]
    return Recording(actual, np.nan_to_num(actual), start, RecordedForecasts(origins, mean, 1.2 * mean))


@pytest.fixture(scope="module")
def world():
    """Seven nodes, and five days in which each demand peaks at an hour of its own."""
    topology, random = named_topology("n7"), np.random.default_rng(0)
    ends = {f"{a.id}>{b.id}": (a.id, b.id) for a, b in permutations(topology.nodes, 2)}
    waves = 1 + 0.6 * np.sin(2 * np.pi * np.arange(120) / 24 + random.uniform(0, 6.3, (len(ends), 1)))
    actual = random.uniform(5, 80, (len(ends), 1)) * waves * random.lognormal(0, 0.1, waves.shape)
    usual = dict(zip(ends, actual.mean(axis=1), strict=True))
    infrastructure = Infrastructure.assemble(topology, Equipment(), generate_catalogue(ends), ends, usual, paths=3)
    return Planner(infrastructure, Search(1, bound=False), Stop(iterations=400), Costs(), 1.0, 6), actual


@dataclass
class Watched(TrafficPolicy):
    policy: object
    decisions: list

    def decide(self, moment, planner):
        self.decisions.append(self.policy.decide(moment, planner))
        return self.decisions[-1]


@pytest.mark.parametrize("policy", POLICIES, ids=str)
def test_changing_the_future_changes_no_earlier_decision(world, policy):
    planner, actual = world
    actual, change = actual[:, :96], 84
    runs = [Watched(replace(policy), []) for _ in range(2)]
    outcomes = [
        run_policy(run, planner, recorded(actual * np.where(np.arange(96) < change, 1, factor), START))
        for run, factor in zip(runs, (1, 3), strict=True)
    ]
    assert runs[0].decisions[: change - START + 1] == runs[1].decisions[: change - START + 1]
    assert outcomes[0].steps[: change - START] == outcomes[1].steps[: change - START]
    assert outcomes[0].steps != outcomes[1].steps


def test_the_oracle_is_never_overloaded_and_lookahead_beats_reacting(world):
    planner, actual = world
    policies = Oracle(), PastPeak(hours=0), Lookahead()
    oracle, observed, lookahead = (run_policy(policy, planner, recorded(actual, START)).totals for policy in policies)
    assert oracle["overload"] == oracle["forced_moves"] == 0
    assert lookahead["migrations"] < observed["migrations"] / 2
    assert lookahead["total_cost"] < observed["total_cost"]


def test_caution_buys_safety(world):
    planner, actual = world
    bold, careful = (run_policy(Lookahead(caution=x), planner, recorded(actual, START)).totals for x in (0.001, 10))
    assert careful["overload"] < bold["overload"]
    assert careful["cloud_hours"] > bold["cloud_hours"]


def test_a_replay_worked_by_hand():
    """Half-hour steps. The rate outgrows the server by 25 Mbit/s, a gap follows, and then it falls again."""
    problem = line(link=1000, cloud=True)
    infrastructure = Infrastructure(
        problem.network, Catalogue(problem.functions, (Offering("web", ("fw",), ("d0",)),)), problem.demand
    )
    planner = Planner(infrastructure, Search(1), Stop(iterations=100), Costs(), 0.5, 3)
    actual = np.array([[50, 50, 125, np.nan, 50.0]])
    outcome = run_policy(PastPeak(hours=0), planner, recorded(actual, 1))
    quiet, in_cloud = (0, 0, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0.5, 0, 0)
    steps = [astuple(step)[:7] for step in outcome.steps]
    assert steps == [quiet, (0, 1, 0, 0, 0, pytest.approx(12.5), 1), in_cloud, in_cloud]
    detour = 0.05 * 0.5 * (10 - 2) * 0.02  # Gbit/s, hours, the further ms by the cloud, and their price
    assert outcome.totals["total_cost"] == pytest.approx(30 + 0.5 + 12.5 + 1 + detour)
    assert outcome.totals["steps"] == 3  # migrate, reroute and stop


def test_an_interrupt_that_the_solver_caught_ends_the_replay():
    class Interrupted:
        def solve(self, *args, **options):
            return replace(Search(1).solve(*args, **options), interrupted=True)

    problem = line()
    catalogue = Catalogue(problem.functions, (Offering("web", ("fw",), ("d0",)),))
    planner = Planner(
        Infrastructure(problem.network, catalogue, problem.demand), Interrupted(), Stop(iterations=1), Costs(), 1, 3
    )
    with pytest.raises(KeyboardInterrupt):
        run_policy(PastPeak(hours=0), planner, recorded(np.full((1, 5), 50.0), 1))


def test_lost_traffic_counts_each_demand_once():
    problem = line((0, 0, 0), cpu=50, link=80)
    loads = Loads(CapacityRows(problem), Plan((along("d0", "a"), along("d1", "b"))).routes)
    assert loads.lost(np.array([100.0, 20, 7])) == pytest.approx(100 * 0.5 + 20 * (1 - 80 / 120) + 7)


@given(seeds)
def test_loads_match_the_checker(seed):
    problem, _ = random_problem(seed)
    plan, rows = RandomFit().solve(problem, stop=Stop(iterations=1)).plan, CapacityRows(problem)
    shares = Loads(rows, plan.routes).shares(np.array([[demand.rate] for demand in problem.demand.values()], float))[
        :, 0
    ]
    terms = check(problem, plan).terms
    assert shares[rows.on_server].max(initial=0) == pytest.approx(terms["max_server"])
    assert shares[~rows.on_server].max(initial=0) == pytest.approx(terms["max_link"])
