"""CRPS and ESFC are given every advantage that their descriptions allow."""

import numpy as np
import pytest

from placement import Demand, Elastic, Function, Packing, Pool, Stop
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.policies.scaling import Resizing
from placement.simulation.observation import RecordedForecasts
from placement.simulation.records import Recording
from placement.simulation.traffic import run_policy
from placement.workload.catalogue import Catalogue, Offering
from tests.placement.problems import line


def deployments(solver, actual, forecast):
    """Each flow has a function of its own, whose instances take 100 Mbit/s. Rates are (flows, steps)."""
    actual, names = np.array(actual, float), "xy"[: len(actual)]
    functions = tuple(Function(name, pool=Pool(100)) for name in names)
    catalogue = Catalogue(functions, tuple(Offering(name, (name,), (name,)) for name in names))
    infrastructure = Infrastructure(
        line(link=1000).network, catalogue, {name: Demand(name, "a", "c", 1) for name in names}
    )
    upper = np.array(forecast, float)[:, 1:, None]
    recording = Recording(actual, actual, 1, RecordedForecasts(np.arange(1, actual.shape[1]), upper, upper))
    planner = Planner(infrastructure, solver, Stop(iterations=100), Costs(), 1.0, 1)
    return run_policy(Resizing(forecast=isinstance(solver, Packing)), planner, recording).totals["deployments"]


@pytest.mark.parametrize("kind", [Packing, Elastic])
@pytest.mark.parametrize(("keep_idle", "expected"), [(False, 3), (True, 1)])
def test_a_baseline_that_keeps_idle_instances_deploys_for_three_peaks_once(kind, keep_idle, expected):
    rates = [[80, 80, 150, 80, 150, 80, 150]]
    assert deployments(kind(keep_idle=keep_idle), rates, rates) == expected


def test_a_repair_of_one_pool_leaves_the_margin_of_another():
    actual, forecast = [[80, 150, 80], [80, 80, 80]], [[80, 80, 80], [150, 150, 150]]
    assert deployments(Packing(), actual, forecast) == 1
