import pytest

from placement import PlacementError, Search, Stop
from placement.networks.equipment import Equipment
from placement.networks.named import named_topology
from placement.planning.infrastructure import Infrastructure
from placement.workload.catalogue import generate_catalogue, read_catalogue
from placement.workload.series import endpoints

N7 = named_topology("n7")
ENDS = endpoints(["1>2", "1>2#2", "1>3", "4 > 1", "5>6"], N7)
SERVICES = """
functions:
  - {id: fw, load: {cpu: 0.5}}
  - {id: nat, overhead: {memory: 2}}
services:
  - {id: voice, chain: [fw], series: ["1>2#2", "4>1"], max_delay: 20}
  - {id: web, chain: [fw, nat], series: ["1>*"], per_pair: true}
"""


def test_series_names_give_their_nodes():
    assert list(ENDS.values()) == [("1", "2"), ("1", "2"), ("1", "3"), ("4", "1"), ("5", "6")]


@pytest.mark.parametrize(("name", "message"), [("1>77", 'names "77".*Did you mean "7"'), ("eth0", "SOURCE>TARGET")])
def test_a_series_that_matches_no_node_is_an_error(name, message):
    with pytest.raises(PlacementError, match=f"1 of 2 series.*n7.*{message}"):
        endpoints(["1>2", name], N7)


def test_a_generated_chain_depends_only_on_its_pair_and_the_seed():
    alone, among = generate_catalogue({"1>3": ("1", "3")}), generate_catalogue(ENDS)
    assert alone.offerings[0] in among.offerings
    assert set(map(repr, alone.functions)) < set(map(repr, among.functions))
    assert generate_catalogue(ENDS, seed=1).functions != among.functions
    for function in among.functions:
        ratio = function.load["cpu"]
        assert function.sync_ratio == pytest.approx(ratio / 10)
        assert 3 * ratio - 0.01 <= function.overhead["cpu"] <= 30 * ratio + 0.01


def test_generated_functions_carry_a_backbone_rate():
    rates = dict.fromkeys(ENDS, 40_000.0)
    problem = Infrastructure.assemble(N7, Equipment(), generate_catalogue(ENDS), ENDS, rates, paths=3).problem(rates)
    assert not Search(1).solve(problem, stop=Stop(iterations=100)).plan.rejected


def test_a_services_file_says_which_series_use_which_chain(tmp_path):
    (tmp_path / "services.yaml").write_text(SERVICES)
    catalogue = read_catalogue(tmp_path / "services.yaml", ENDS)
    expected = {"voice": ("1>2#2", "4 > 1"), "web:1>2": ("1>2",), "web:1>3": ("1>3",)}
    assert {offering.id: offering.series for offering in catalogue.offerings} == expected
    assert "5>6" in catalogue.notices[0]
    infrastructure = Infrastructure.assemble(N7, Equipment(), catalogue, ENDS, dict.fromkeys(ENDS, 10.0))
    assert infrastructure.network.servers[0].capacity == {"cpu": 1000, "memory": 1.25 * 2}


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"1>*"', '"9>*"', r'no series matches "9>\*"'),
        ("per_pair", "perpair", 'Did you mean "per_pair"'),
        ("[fw, nat]", "[fw, nta]", '"nta"'),
    ],
)
def test_a_bad_services_file(tmp_path, right, wrong, message):
    (tmp_path / "services.yaml").write_text(SERVICES.replace(right, wrong))
    with pytest.raises(PlacementError, match=message):
        read_catalogue(tmp_path / "services.yaml", ENDS)
