"""From a network file to a plan."""

import pytest

from placement import Greedy, Stop, check
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.planning.infrastructure import Infrastructure
from placement.workload.catalogue import read_catalogue
from placement.workload.series import endpoints


@pytest.fixture
def plan(tmp_path):
    def plan(links, rates, unit=1, **equipment):
        (tmp_path / "links.csv").write_text(f"source,target,capacity\n{links}")
        (tmp_path / "services.yaml").write_text(
            f"functions: [{{id: fw, load: {{cpu: {1 / unit}}}}}]\nservices: [{{id: web, chain: [fw]}}]"
        )
        topology = read_topology(tmp_path / "links.csv")
        ends = endpoints(rates, topology)
        catalogue = read_catalogue(tmp_path / "services.yaml", ends)
        problem = Infrastructure.assemble(topology, Equipment(**equipment), catalogue, ends, rates).problem(rates)
        found = Greedy().solve(problem, stop=Stop(iterations=1)).solved()[0]
        assert check(problem, found).valid
        return found

    return plan


def test_numeric_names_match_between_traffic_and_network(plan):
    (route,) = plan("1,007,\n007,7,\n", {"1>007": 5}, cloud=False, server_capacity=9).routes
    assert (route.legs[0][0], route.legs[-1][-1]) == ("1", "007")


def test_only_the_demand_between_two_islands_is_rejected(plan):
    found = plan("a,b,\nc,d,\n", {"a>b": 5, "a>c": 5, "c>c": 5, "c>d": 0}, cloud=False, server_capacity=99)
    assert found.rejected == ("a>c",)


def test_bits_beside_bits_give_the_plan_of_megabits(plan):
    def planned(unit):
        links = f"a,b,{10_000 * unit:g}\na,c,{40_000 * unit:g}\nc,b,\n"
        return plan(links, {"a>b": 9_000 * unit, "a>b#2": 8_000 * unit, "c>b": 9_000 * unit}, unit, cloud=False)

    assert planned(1e6) == planned(1)
    assert len(planned(1).routes) >= 2
