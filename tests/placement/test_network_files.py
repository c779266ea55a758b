import gzip
import json
from dataclasses import replace
from math import inf
from pathlib import Path

import networkx as nx
import pytest
import topohub

from placement import PlacementError, read_problem, write_problem
from placement.model.network import Link, Node, Server
from placement.networks.equipment import Equipment, Need
from placement.networks.files import read_topology
from placement.networks.named import named_topology
from placement.networks.topology import Span
from tests.placement.network_samples import GML, GRAPHML, NODE_LINK, NODES, OWN_FORM, SAMPLES, SNDLIB_TEXT, SPANS
from tests.placement.problems import random_problem
from tests.test_docs import blocks


@pytest.fixture
def read(tmp_path):
    """The name says nothing of the format."""

    def read(content, encoding="utf-8"):
        (tmp_path / "net").write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return read_topology(tmp_path / "net")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_format_gives_the_same_network_and_counts_what_it_merges(read, kind, encoding):
    topology = read(gzip.compress(SAMPLES[kind].replace("\n", "\r\n").encode(encoding)))
    assert topology.spans == SPANS
    assert set(topology.nodes) == {Node(node.id) if kind == "edge_list" else node for node in NODES}
    notices = " ".join(topology.notices)
    assert "merged 1 parallel link" in notices
    assert "dropped 1 link from a node to itself" in notices
    assert ('Windows-1252 ("Zürich")' in notices) == (encoding == "cp1252" and kind != "gml")


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    topology = read(GRAPHML.replace("utf-8", "ISO-8859-2").replace("Zürich", "Łódź"), "iso-8859-2")
    assert topology.nodes[0].id == "Łódź"


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize(
    "lines", [nx.generate_gml, nx.generate_graphml, lambda graph: [json.dumps(nx.node_link_data(graph, edges="links"))]]
)
def test_what_networkx_writes_comes_back(read, kind, lines):
    graph = nx.relabel_nodes(nx.gnm_random_graph(9, 20, 1, kind is nx.DiGraph), lambda node: f'Ü "{node}" & co')
    for number, (*_, values) in enumerate(graph.edges(data=True)):
        values.update(capacity=10.0**number, delay=1.234 + number)
    expected = {Span(a, b, **values) for a, b, values in graph.to_directed().edges(data=True)}
    assert set(read("\n".join(lines(graph))).spans) == expected


def test_missing_and_repeated_labels_leave_every_node_distinct(read):
    labels = ["", 'label "Bern"', 'label "Bern"', 'label "Bern-1"', 'label "Zürich"', 'label "0"']
    nodes = "".join(f"node [ id {number} {label} ]" for number, label in enumerate(labels))
    topology = read(f"graph [ {nodes} edge [ source 1 target 2 ] ]")
    assert [node.id for node in topology.nodes] == ["0-0", "Bern-1-1", "Bern-2", "Bern-1", "Zürich", "0-5"]
    assert "4 repeated labels" in topology.notices[0]
    assert "5 islands" in topology.notices[1]


def test_an_edge_list_keeps_directions_and_merges_parallel_links(read):
    assert read("source,target,capacity,delay\n1,007,10,1\n1,007,5,2\n007,1,40,\n007,7,,3\n").spans == (
        Span("007", "1", 40), Span("007", "7", None, 3), Span("1", "007", 15, 2), Span("7", "007", None, 3),
    )  # fmt: skip


@pytest.mark.parametrize(
    "text",
    [
        "Links from A to B\n\nSource ; TARGET;Delay;Capacity\r\nZürich;b;0,5;2.500\r\n;;\r\n",
        'delay\ttarget\tsource\tcapacity\n0.5\t"b"\tZürich\u00a0\t"2,500"\n',
        "sep=;\nFrom;To;Bandwidth (Gbit/s);Latency [µs]\nZürich;b;2,5;500\n",
        "src_node|dst_node|speed_bps|delay_s\n# core\nZürich|b|2.5E+09|0.0005\n",
        "Node A,Node Z,Link speed,Latency,Owner\nZürich,b,2.5G,0.5 ms,us\n",
        "source,target,capacity,delay\n,,Gbit/s,us\nZu\u0308rich,b,2.5,500\nTotal,,2.5,500\n",
        "# source target bw delay\nZürich   b 2500 .5\n",
        "source,target,capacity (MB/s),length_km\nZürich,b,312.5,99.9308193333333\n",
    ],
)
def test_an_edge_list_as_it_is_exported(read, text):
    assert read(text).spans[0] == Span("Zürich", "b", 2500, 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" \n", "is empty"),
        ("a,b\n", "no header"),
        ("PK\x03\x04", "workbook"),
        ("source,target\n", "no links"),
        ("source,target\na,\n", "line 2: the source or target is missing"),
        ("source,target,capacity\na,b,fast\n", 'line 2: the capacity "fast"'),
        ("source,target,capacity\na,b,-1\n", 'line 2: the capacity "-1"'),
        ("source,target,capacity,bw\na,b,1,2\n", "line 2: bw gives a second, different capacity"),
        ("source;target;capacity\na;b;1,000\n", "decimal or a thousands"),
        ("source;target;capacity\na;b;1.000\n", "decimal or a thousands"),
        ("source,target,delay\na,b,0,5\n", "line 2: has more fields"),
        ('source,target,note\na,b,"old\nb,c,new\n', "line 2: opens a quote"),
        (GML[:-3], "line 2: .*cut short"),
        (GML.replace("id 2", "id 1"), 'line 6: the node id "1" appears twice'),
        (GML.replace("source 2", "source 9"), 'line 10: there is no node "9"'),
        (GML.replace("47.37", "147.37"), "line 4: latitude 147.37"),
        (GRAPHML.replace("</graph>", ""), "line 16: not valid XML"),
        (SNDLIB_TEXT.replace("( 007 Chur )", "( 007 )"), "line 13: is not a line of the LINKS section"),
        (SNDLIB_TEXT.partition("  L3")[0], "cut short"),
        (SNDLIB_TEXT.replace("type: network", "type: model"), "SNDlib model file"),
        (NODE_LINK.replace('"target": 2}', '"target": 5}'), r'edges\[3\]: there is no node "5"'),
        (OWN_FORM.replace("format: 1", "").replace("servers", "server"), 'Did you mean "servers"'),
        (OWN_FORM.replace("transit", "transitt"), r'nodes\[2\]: unknown key "transitt"'),
        ("<html></html>", "root <html>"),
    ],
)
def test_a_bad_file_is_named_with_place_and_cause(read, text, message):
    with pytest.raises(PlacementError, match=f"net.*{message}"):
        read(text)


def test_the_coordinates_of_a_drawing_give_no_delay(read):
    topology = read(SNDLIB_TEXT.replace("8.54 47.37", "854 473"))
    assert {node.lat for node in topology.nodes} == {None}
    assert "drawing" in topology.notices[0]


def test_our_own_form_is_installed_as_it_is(read):
    network, assumed = Equipment().install(read(OWN_FORM), {("a", "007"): 9e9}, {"cpu": Need(9e9)})
    assert network.nodes == (Node("a", 52.3, 10.5), Node("007"), Node("dc", transit=False))
    assert network.links == (Link("a", "007", 500, 0.2), Link("a", "dc", inf, 4), Link("dc", "007"))
    assert network.servers == (Server("big", "a", {"cpu": 100, "memory": 8}, ("fw",)), Server("dc/0", "dc", cloud=True))
    assert assumed == []


@pytest.mark.parametrize("seed", range(5))
def test_a_problem_file_gives_its_network(tmp_path, seed):
    write_problem(random_problem(seed)[0], path := tmp_path / "problem.json.gz")
    assert Equipment().install(read_topology(path), {}, {})[0] == read_problem(path).network


def test_settings_replace_the_values_of_our_own_form_but_not_its_cloud(read):
    equipment = Equipment(link_capacity=7, server_capacity=9)
    network, assumed = equipment.install(read(OWN_FORM), {}, {"gpu": Need(1)})
    assert [link.capacity for link in network.links] == [7, inf, inf]
    assert [server.capacity for server in network.servers] == [{"cpu": 9, "memory": 8}, None]
    assert "use gpu, which no server" in assumed[0]
    assert len(replace(equipment, cloud=False).install(read(OWN_FORM), {}, {})[0].servers) == 1


def test_a_topohub_file_is_the_network_of_its_name():
    topology, named = read_topology(Path(topohub.__file__).parent / "data/sndlib/polska.json"), named_topology("polska")
    assert (topology.nodes, set(topology.spans)) == (named.nodes, set(named.spans))


def test_the_topology_zoo(shared):
    topologies = {path.name: read_topology(path) for path in (shared / "data" / "networks").iterdir()}
    for path in (shared / "data" / "networks").glob("*.graphml"):
        graph, gml, graphml = nx.Graph(nx.read_graphml(path)), topologies[f"{path.stem}.gml"], topologies[path.name]
        assert (gml.nodes, gml.spans) == (graphml.nodes, graphml.spans)
        assert len({node.id for node in gml.nodes}) == len(graph)
        assert len(gml.spans) == 2 * (graph.number_of_edges() - nx.number_of_selfloops(graph))
    for name in ("Abilene", "AttMpls", "Geant2012", "Nsfnet", "Palmetto"):
        hops = {(span.source, span.target) for span in topologies[f"{name}.gml"].spans}
        assert hops >= {(span.source, span.target) for span in named_topology(f"topozoo/{name}").spans}


def test_the_examples_in_the_docs(read):
    (edge_list,), (own_form,) = blocks("network-files.md", "csv"), blocks("network-files.md", "yaml")
    assert {Span("Zürich", "Bern", 12_500, 0.7), Span("Chur", "Zürich")} < set(read(edge_list).spans)
    assert list(Equipment().install(read(own_form), {}, {})[0].server) == ["rack1", "rented"]
