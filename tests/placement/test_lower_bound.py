"""The bill that no policy can get under: against brute force, closed forms, and the policies themselves."""

from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest

from placement import (
    Costs,
    Function,
    Link,
    Lookahead,
    Network,
    Node,
    Oracle,
    PastPeak,
    Plan,
    Planner,
    Pool,
    Route,
    Search,
    Server,
    Static,
    Stop,
    TrafficPolicy,
)
from placement.model.changes import ChangeKind, price_changes
from placement.model.service import Demand
from placement.planning.infrastructure import Infrastructure
from placement.planning.loads import Loads
from placement.planning.operating_cost import count_cloud_instances, count_replicas
from placement.planning.operations.electricity import Electricity
from placement.simulation.lower_bound import electricity_credit, lower_bound
from placement.simulation.observation import RecordedForecasts
from placement.simulation.records import Recording
from placement.simulation.traffic import run_policy
from placement.workload.catalogue import Catalogue, Offering

CLOUD = Server("cloud", "A", cloud=True)
FIREWALL = Function("fw", {"cpu": 1.0})


def planner_for(servers, functions, services, costs=None, link_price=0.0):
    """Set up services, each given as its chain and the names of its demands, which all go from A to B."""
    network = Network((Node("A"), Node("B")), (Link("A", "B", price=link_price),), tuple(servers))
    offerings = tuple(Offering(f"s{number}", chain, names) for number, (chain, names) in enumerate(services))
    demands = {name: Demand(name, "A", "B", 0.0) for _, names in services for name in names}
    infrastructure = Infrastructure(network, Catalogue(tuple(functions), offerings), demands)
    return Planner(infrastructure, Search(1, bound=False), Stop(iterations=30), costs or Costs(), 1.0, 2)


def recorded(rates):
    """Record traffic that begins with a copy of its first step, and whose forecasts are the last value."""
    actual = np.hstack([rates[:, :1], rates])
    origins = np.arange(1, actual.shape[1])
    forecasts = np.repeat(actual[:, origins - 1, None], 2, axis=2)
    return Recording(actual, actual, 1, RecordedForecasts(origins, forecasts, forecasts))


@dataclass
class Scripted(TrafficPolicy):
    plans: list

    def decide(self, observation, planner):
        return self.plans[observation.step - 1]


def cheapest_course(planner, rates):
    """Try every plan in every step, also those that leave a demand out, and return the plans that cost least."""
    problem = planner.rows.problem
    costs = planner.costs
    choices = [
        [None, *(Route(name, service.id, (server,), (("A",), ("A", "B"))) for server in problem.network.server)]
        for name, service in problem.service_of.items()
    ]
    plans = [Plan.serving(problem, filter(None, routes)) for routes in product(*choices)]
    loads = [Loads.of(planner.rows, plan) for plan in plans]
    hourly = [
        costs.replica_hour * count_replicas(plan) + costs.cloud_hour * count_cloud_instances(problem, plan)
        for plan in plans
    ]
    bills = np.array(hourly) + costs.overload * np.array([[one.lost(step) for one in loads] for step in rates.T])
    changes = np.array(
        [[price_changes(problem, costs.change_prices, old, new).cost(*ChangeKind) for new in plans] for old in plans]
    )

    def total(course):
        return bills[range(len(course)), course].sum() + sum(changes[pair] for pair in pairwise(course))

    return [plans[number] for number in min(product(range(len(plans)), repeat=rates.shape[1]), key=total)]


@pytest.mark.parametrize("seed", range(12))
def test_the_best_course_with_hindsight_costs_no_less(seed):
    random = np.random.default_rng(seed)
    costs = Costs(*random.uniform(0.1, [3, 8, 8, 30, 1]), start=[None, 0.5, 9.0][seed % 3])
    servers = [Server("a", "A", {"cpu": 50}), Server("b", "A", {"cpu": 30}), CLOUD][: 2 + bool(seed % 4)]
    services = [(("fw",), ("x", "y"))] if seed % 2 else [(("fw",), ("x",)), (("fw",), ("y",))]
    planner = planner_for(servers, [replace(FIREWALL, overhead={"cpu": 5.0})], services, costs)
    rates = random.uniform(10, 80, (2, 3))
    best = run_policy(Scripted(cheapest_course(planner, rates)), planner, recorded(rates), repairs=False)
    assert 0 < lower_bound(planner, rates) <= best.totals["total_cost"] + 1e-9


@pytest.mark.parametrize(("quiet_hours", "cost"), [(3, 7 * 1), (40, 4 * 2 + 3 + 3)])
def test_an_instance_too_large_for_any_server_leaves_the_cloud_only_for_a_long_lull(quiet_hours, cost):
    """Then a standby instance for two hours, and a stop or a start, cost less than a move."""
    planner = planner_for([Server("a", "A", {"cpu": 100}), CLOUD], [FIREWALL], [(("fw",), ("x",))])
    rates = np.array([[200.0] * 2 + [10.0] * quiet_hours + [200.0] * 2])
    assert lower_bound(planner, rates) == pytest.approx(cost)


def test_what_the_servers_cannot_hold_together_is_lost_or_rented():
    services = [(("fw",), (name,)) for name in "wxyz"]
    own = [Server("a", "A", {"cpu": 100})]
    rates = np.full((4, 5), 50.0)
    assert lower_bound(planner_for(own, [FIREWALL], services), rates) == pytest.approx(5 * 100, rel=0.01)
    assert lower_bound(planner_for([*own, CLOUD], [FIREWALL], services), rates) == pytest.approx(5 * 2, rel=0.01)


def test_a_pool_pays_for_its_instances_its_starts_and_its_links():
    pooled = Function("upf", pool=Pool(100, {"cpu": 1}, deploy_cost=3, balance="node"))
    server = Server("a", "A", {"cpu": 10}, price={"cpu": 2})
    planner = planner_for([server], [pooled], [(("upf",), ("x",))], link_price=0.01)
    rates = np.array([[150.0, 50, 150, 50, 50, 250, np.nan]])  # The second instance stays through the short lull.
    assert lower_bound(planner, rates) == pytest.approx(2 * (2 + 2 + 2 + 1 + 1 + 3) + 3 * 2 + 0.01 * 700)


def test_electricity_at_a_price_below_zero_can_earn_a_full_servers_draw():
    server = Server("a", "A", {"cpu": 100}, idle_watts=100, full_watts=500)
    infrastructure = planner_for([server], [FIREWALL], [(("fw",), ("x",))]).infrastructure
    times = pd.date_range("2026-03-02", periods=3, freq="h")
    priced = replace(infrastructure, electricity=Electricity({"*": pd.Series([0.3, -0.2, 0.1], times)}))
    assert electricity_credit(priced, times, pd.Timedelta(hours=1)) == pytest.approx(0.5 * 0.2)


@pytest.mark.parametrize("seed", range(6))
def test_no_policy_gets_below_it(seed):
    random = np.random.default_rng(seed)
    functions = [
        Function("fw", {"cpu": 0.5}, {"cpu": 4, "memory": 3}, rate_ratio=0.8, price=0.001),
        Function("upf", pool=Pool(40, {"cpu": 6, "memory": 2}, balance=["node", "server"][seed % 2])),
    ]
    own = [Server(name, "A", {"cpu": 60, "memory": 14}, price={"cpu": 0.01}) for name in "ab"]
    services = [(("fw", "upf"), ("x", "y")), (("fw",), ("z",))]
    planner = planner_for([*own, CLOUD][: 2 + (seed < 4)], functions, services, link_price=0.002)
    rates = random.uniform(5, 60, (3, 1)) * random.uniform(0.3, 1.6, 8)
    policies = [Static(), PastPeak(hours=0), Oracle(), Lookahead()]
    bills = [run_policy(policy, planner, recorded(rates)).totals["total_cost"] for policy in policies]
    assert 0 < lower_bound(planner, rates) <= min(bills)
