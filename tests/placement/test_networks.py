import pytest

from placement import PlacementError
from placement.networks.equipment import Equipment, Need
from placement.networks.files import read_topology
from placement.networks.generated import GENERATORS
from placement.networks.named import named_topology
from placement.networks.paths import PathFinder


def edge_list(tmp_path, text):
    (tmp_path / "links.csv").write_text(text)
    return read_topology(tmp_path / "links.csv")


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("n7", 7, 20),
        ("n45", 45, 128),
        ("abilene", 12, 30),
        ("topozoo/Abilene", 11, 28),
        ("nsfnet", 13, 30),
        ("gabriel/25/0", 25, 80),
    ],
)
def test_networks_by_name(name, nodes, links):
    topology = named_topology(name)
    assert (len({node.id for node in topology.nodes}), len(topology.spans)) == (nodes, links)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(PlacementError, match='Did you mean "polska"'):
        named_topology("polsca")


@pytest.mark.parametrize(
    "name",
    ["fat_tree/1000", "vl2/4/999999", "bcube/9/99", "bcube/1/99999", "three_tier/9999", "inter_dc/999999/999999",
     "random/99999", "random/4000/1", "waxman/99999", f"fat_tree/{10**400}", "random/5000/inf"],
)  # fmt: skip
def test_a_generator_refuses_a_network_beyond_the_limits(name):
    with pytest.raises(PlacementError, match="would pass the limit"):
        named_topology(name)


@pytest.mark.parametrize("kind", GENERATORS)
def test_each_generator_is_within_the_limits_by_default(kind):
    assert named_topology(kind).spans == GENERATORS[kind]().spans


def test_unknown_capacities_are_sized_from_the_traffic_and_said_to_be(tmp_path):
    topology = edge_list(tmp_path, "source,target,capacity\na,b,\nb,cloud,70\n")
    network, assumed = Equipment().install(topology, {("a", "cloud"): 30, ("a", "b"): 20}, {"cpu": Need(240)})
    assert (network.link["a", "b"].capacity, network.link["b", "cloud"].capacity) == (100, 70)
    assert [server.capacity for server in network.servers] == [{"cpu": 100}] * 3 + [None]
    assert not network.node["cloud2"].transit
    assert [line.split()[0] for line in assumed] == ["Assumed"] * 4


def test_given_capacities_are_not_called_assumed():
    network, assumed = Equipment(server_capacity=250, cloud=False).install(named_topology("n7"), {}, {"cpu": Need(1)})
    assert ({server.holds("cpu") for server in network.servers}, len(network.nodes), assumed) == ({250}, 7, [])


def test_paths_are_the_shortest_and_one_by_the_cloud():
    network, _ = Equipment().install(named_topology("n7"), {}, {})
    assert PathFinder(network, 2).between("1", "2") == (("1", "2"), ("1", "7", "2"), ("1", "cloud", "2"))
