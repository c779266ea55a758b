"""Network files whose plain reading would be wrong."""

import pytest

from placement import PlacementError
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.networks.link_values import LinkKeys
from placement.networks.topology import Span
from placement.workload.series import endpoints
from tests.placement.infrastructure_samples import workbook


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "net").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_topology(tmp_path / "net", LinkKeys(**keys))

    return read


def graphml(edge, graph=None, default="undirected", drawing=""):
    def data(values):
        return "".join(f'<data key="{name}">{value}</data>' for name, value in (values or {}).items())

    return (
        f'<graphml xmlns:y="y"><graph edgedefault="{default}">{data(graph)}<node id="a"/><node id="b"/>'
        f'<edge source="a" target="b">{data(edge)}{drawing}</edge></graph></graphml>'
    )


def gml(edge, graph="", top=""):
    return f'{top}\ngraph [ {graph} node [ id "a" ] node [ id "b" ] edge [ source "a" target "b" {edge} ] ]'


def node_link(graph):
    return f'{{{graph}, "nodes": [{{"id": "a"}}, {{"id": "b"}}], "links": [{{"source": "a", "target": "b", "bw": 40, "delay": 500}}]}}'  # noqa: E501


def hops(topology):
    return {(span.source, span.target) for span in topology.spans}


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (graphml({"capacity": 40, "delay": 500}, {"capacity_unit": "Gbps", "delay_unit": "us"}), {}),
        (graphml({"bandwidth": 40, "BandwidthUnits": "Gbit/s", "latency": "0.5"}, {"capacity_unit": "kbps"}), {}),
        (gml("capacity 40 delay 0.0005", 'unit_of_capacity "gigabits per second" DelayUnit "s"'), {}),
        (gml("speed 40 delay 0.5", 'units "Gbps"'), {}),
        (node_link('"graph": {"capacity_unit": "Gbps", "latency_unit": "µs"}'), {}),
        (node_link('"units": {"bw": "Gbps", "delay": "us"}'), {}),
        ("Links (capacities in Gbit/s; delays in us)\nsource,target,capacity,delay\na,b,40,500\n", {}),
        ("source,target,capacity,unit,delay\na,b,40,Gbps,0.5\n", {}),
        ("source,target,ifSpeed,length,length_unit\na,b,40000000000,99930.8193333333,m\n", {}),
        ("source,target,speed,delay\na,b,4e10,500\n", {"capacity_unit": "bit/s", "delay_unit": "us"}),
        ("x,y,fwd_gbps,speed,owd\na,b,40,1,0.5\n", {
            "source_column": "x", "target_column": "Y", "capacity_column": "fwd_gbps", "delay_column": "owd",
        }),
        (graphml({"LinkCap2": 40_000, "delay": 0.5}), {"capacity_column": "LinkCap2"}),
        (workbook(Sites=[["name"], ["a"]], WAN=[["From", "To", "Gbps", "Latency"], ["a", "b", 40, 0.5]]), {
            "capacity_column": "Gbps", "capacity_unit": "Gbit/s",
        }),
    ],
    ids=range(13),
)  # fmt: skip
def test_a_unit_counts_wherever_it_is_stated(read, content, keys):
    assert read(content, **keys).spans[0] == Span("a", "b", 40_000, 0.5)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (graphml({"capacity": 1}, {"capacity_unit": "furlongs"}), {}, 'the unknown unit "furlongs"'),
        ("source,target,delay\na,b,2500\n", {}, r"line 2: no link takes 2,500 ms.*network\.delay_unit"),
        ("source,target,bw_gbps\na,b,1\n", {"capacity_unit": "kbit/s"}, r"Drop network\.capacity_unit"),
        ("source,target\na,b\n", {"capacity_unit": "kbit/s"}, "gives no capacity"),
        ("source,target,cap1\na,b,1\n", {"capacity_column": "cap2"}, 'Did you mean "cap1"'),
        (gml(""), {"source_column": "a", "target_column": "b"}, "is GML, not a table"),
        ("Device A,Device B,Site A,Site B\nr1,r2,a,b\n", {}, r"Choose with network\.source_column"),
        ("ID,Termination A,Termination B\n1,eth0,eth1\n", {}, "Export it with Device A and Device B"),
        (workbook(A=[["u", "v"], ["a", "b"]], B=[["u", "v"], ["a", "c"]]), {}, 'Name the one to read "links"'),
    ],
    ids=range(9),
)
def test_an_ambiguous_reading_is_refused_with_what_settles_it(read, content, keys, message):
    with pytest.raises(PlacementError, match=f"net.*{message}"):
        read(content, **keys)


@pytest.mark.parametrize("content", ["source,target,speed\na,b,40000000000\n", gml("bandwidth 10000000")])
def test_no_plan_is_made_on_an_impossible_speed_unless_the_traffic_is_as_large(read, content):
    topology = read(content)
    assert "probably in bit/s" in " ".join(topology.notices)
    with pytest.raises(PlacementError, match=r"net, line 2.*network\.capacity_unit"):
        Equipment().install(topology, {("a", "b"): 900}, {})
    assert Equipment().install(topology, {("a", "b"): 9e6}, {})[0].link["a", "b"].capacity >= 1e7
    assert read(content, capacity_unit="Mbit/s").doubt is None


@pytest.mark.parametrize("content", [graphml({"PeakFwd": 7}), gml("PeakFwd 7"), "source,target,PeakFwd\na,b,7\n"])
def test_an_attribute_that_is_left_out_is_named(read, content):
    assert "PeakFwd. If one holds the capacity, name it in network.capacity_column" in read(content).notices[0]


@pytest.mark.parametrize("other", ["ST. GALLEN", "St. Gallen.", "St.  Gallen", "\uff33t. Gallen"])
def test_names_that_differ_in_case_or_form_are_one_node(read, other):
    topology = read(f"source,target\nSt. Gallen,b\nb,c\nc,{other}\n")
    assert [node.id for node in topology.nodes] == ["St. Gallen", "b", "c"]
    assert f'"{other}" as "St. Gallen"' in topology.notices[0]
    assert endpoints([f"{other}>B"], topology) == {f"{other}>B": ("St. Gallen", "b")}


@pytest.mark.parametrize(
    ("content", "pair"),
    [
        ("source,target\nZürich,b\nb,Zurich\n", "Zurich and Zürich"),
        ("source,target\na,A\n", "A and a"),
        ('graph [ node [ id 1 label "Chur" ] node [ id 2 label "CHUR" ] ]', "Chur and CHUR"),
    ],
)
def test_names_that_may_be_two_nodes_stay_two_and_are_named(read, content, pair):
    assert f"separate nodes named {pair}" in " ".join(read(content).notices)


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("none", "none", {("a", "b"), ("b", "a")}),
        ("standard", "delta", {("a", "b"), ("b", "a")}),
        ("none", "standard", {("a", "b")}),
        ("standard", "none", {("b", "a")}),
    ],
)
def test_the_arrows_of_a_drawing_give_the_direction(read, source, target, expected):
    drawing = f'<data key="g"><y:BezierEdge><y:Arrows source="{source}" target="{target}"/></y:BezierEdge></data>'
    assert hops(read(graphml({}, default="directed", drawing=drawing))) == expected
    arrows = "".join(f'{end}Arrow "{x}" ' for end, x in (("source", source), ("target", target)) if x != "none")
    assert hops(read(gml(f"graphics [ {arrows} ]", "directed 1", 'Creator "yFiles"'))) == expected


@pytest.mark.parametrize("title", ["Commit rate (Kbps)", "Commit Rate"])
def test_netbox_circuits(read, title):
    topology = read(
        f"Circuit ID,Provider,Type,Status,Side A,Side Z,{title}\n"
        "W1,P,Wave,Active,a,b,2500000\nW2,P,Wave,Planned,a,b,100000000\nI1,P,Internet,Active,a,,1000000\n"
        "W3,P,Wave,Decommissioned,b,c,1000000\nW4,P,Wave,Active,b,a,1000000\n"
    )
    assert topology.spans == (Span("a", "b", 3500), Span("b", "a", 3500))
    assert "2 links with the status Planned, Decommissioned" in topology.notices[0]
    assert "1 circuit without two ends" in topology.notices[1]


def test_netbox_cables(read):
    imported = (
        "side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name,status\n"
        "a,dcim.interface,e0,b,dcim.interface,e1,connected\na,dcim.powerport,p,pdu,dcim.poweroutlet,1,connected\n"
        "a,dcim.consoleport,c,oob,dcim.consoleserverport,1,connected\n"
    )
    exported = (
        "ID,Termination A,Termination B,Device A,Device B,Site A,Site B,Status,Type\n"
        "1,e0,e1,r1,r2,a,b,Connected,CAT6\n2,p,1,r1,pdu,a,c,Connected,Power\n3,e2,W1: Z,r1,,a,,Connected,\n"
    )
    assert hops(read(imported)) == {("a", "b"), ("b", "a")}
    assert hops(read(exported, source_column="Site A", target_column="Site B")) == {("a", "b"), ("b", "a")}
