import pytest

from placement import PlacementError
from placement.networks.edge_list import read_edge_list
from placement.networks.equipment import Equipment, Need
from placement.networks.named import named_topology
from placement.networks.paths import PathFinder
from placement.networks.topology import Span


def edge_list(tmp_path, text, encoding="utf-8"):
    (tmp_path / "links.csv").write_text(text, encoding)
    return read_edge_list(tmp_path / "links.csv")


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


def test_an_edge_list_keeps_directions_and_merges_parallel_links(tmp_path):
    topology = edge_list(
        tmp_path, "source,target,capacity,delay\n1,007,10,1\n1,007,5,2\n007,1,40,\n007,7,,3\n7,7,1,1\n"
    )
    assert topology.spans == (
        Span("007", "1", 40),
        Span("007", "7", None, 3),
        Span("1", "007", 15, 2),
        Span("7", "007", None, 3),
    )
    assert len(topology.notices) == 2


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Links of May\n\nSource ; TARGET;Delay\r\nZürich;b;0,5\r\n;;\r\n", "utf-8-sig"),
        ('delay\ttarget\tsource\n0.5\t"b"\tZürich\u00a0\n', "utf-16"),
    ],
)
def test_an_edge_list_as_spreadsheets_save_it(tmp_path, text, encoding):
    assert edge_list(tmp_path, text, encoding).spans[0] == Span("Zürich", "b", None, 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n", "no header"),
        ("source,target\n", "no links"),
        ("source,target\na,\n", "line 2: the source or target is missing"),
        ("source,target,capacity\na,b,10G\n", 'line 2: the capacity "10G"'),
        ("source;target;capacity\na;b;1,000\n", "decimal or a thousands"),
        ("source;target;capacity;delay\na;b;1.000;0,5\n", "decimal or a thousands"),
        ("source,target,delay\na,b,0,5\n", "line 2: has more fields"),
    ],
)
def test_a_bad_edge_list(tmp_path, text, message):
    with pytest.raises(PlacementError, match=message):
        edge_list(tmp_path, text)


def test_unknown_capacities_are_sized_from_the_traffic_and_said_to_be(tmp_path):
    topology = edge_list(tmp_path, "source,target,capacity\na,b,\nb,cloud,70\n")
    network, assumed = Equipment().install(topology, {("a", "cloud"): 30, ("a", "b"): 20}, {"cpu": Need(240)})
    assert (network.link["a", "b"].capacity, network.link["b", "cloud"].capacity) == (100, 70)
    assert [server.capacity for server in network.servers] == [{"cpu": 100}] * 3 + [None]
    assert not network.node["cloud+"].transit
    assert [line.split()[0] for line in assumed] == ["Assumed"] * 4


def test_given_capacities_are_not_called_assumed():
    network, assumed = Equipment(server_capacity=250, cloud=False).install(named_topology("n7"), {}, {"cpu": Need(1)})
    assert ({server.holds("cpu") for server in network.servers}, len(network.nodes), assumed) == ({250}, 7, [])


def test_paths_are_the_shortest_and_one_by_the_cloud():
    network, _ = Equipment().install(named_topology("n7"), {}, {})
    assert PathFinder(network, 2).between("1", "2") == (("1", "2"), ("1", "7", "2"), ("1", "cloud", "2"))
