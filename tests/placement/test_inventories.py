"""Servers as inventories export them: with their own statuses, titles and units."""

import json

import pytest
import yaml

from placement import Equipment, Instance, PlacementError, ServerKeys, load_infrastructure, read_running
from placement.networks.inspection import inspect_infrastructure
from placement.networks.servers import read_servers

SERVICES = """
functions: [{id: fw, load: {cpu: 0.01}, overhead: {cpu: 1, memory: 4}}]
services: [{id: web, chain: [fw]}]
"""


@pytest.fixture
def read(tmp_path):
    """The capacity of each server in a file, by its name."""

    def read(text, resources=("cpu", "memory"), **keys):
        (tmp_path / "servers").write_text(text)
        servers, _ = read_servers(tmp_path / "servers", ["A", "B"], resources=resources, keys=ServerKeys(**keys))
        return {server.id: server.capacity for server in servers}

    return read


@pytest.fixture
def load(tmp_path):
    def load(text, **keys):
        files = {"links.csv": "source,target,capacity\nA,B,1000\n", "services.yaml": SERVICES, "servers.csv": text}
        for name, content in files.items():
            (tmp_path / name).write_text(content)
        links, services, servers = (tmp_path / name for name in files)
        equipment = Equipment(servers=servers, **keys)
        return load_infrastructure(links, traffic={"A>B": 100}, services=services, equipment=equipment)

    return load


def two_servers(title, first, second):
    return f'server,node,cpu,{title}\na1,A,16,"{first}"\nb1,B,16,"{second}"\n'


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("State", "down", "up"),
        ("STATUS", "NotReady", "Ready"),
        ("STATUS", "Ready,SchedulingDisabled", "Ready"),
        ("Status", "In maintenance", "Production"),
        ("Connection State", "notResponding", "connected"),
        ("Power state", "poweredOff", ""),
        ("in Maintenance Mode", "True", "False"),
        ("Ready", "False", "True"),
        ("Health", "unhealthy", "OK"),
    ],
)
def test_a_server_that_is_not_in_service_is_left_out(read, title, first, second):
    assert list(read(two_servers(title, first, second))) == ["b1"]


def test_each_column_of_status_counts_unless_one_is_named(read):
    text = "server,node,cpu,Status,State\na1,A,16,enabled,down\na2,A,16,disabled,up\nb1,B,16,enabled,up\n"
    assert list(read(text)) == ["b1"]
    assert list(read(text, server_columns={"status": "State"})) == ["a2", "b1"]


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("State", "TX", "OK"),
        ("State", "Texas", "Ohio"),
        ("Backup status", "failed", "ok"),
        ("Status", "Betrieb", "Betrieb"),
    ],
)
def test_an_address_another_status_or_one_word_for_all_leaves_out_nothing(read, title, first, second):
    assert list(read(two_servers(title, first, second))) == ["a1", "b1"]


def test_an_unknown_status_is_refused_until_its_meaning_is_given(read):
    text = two_servers("State", "burn-in", "up")
    with pytest.raises(PlacementError, match=r'line 2: the status "burn-in" is not known.*network\.in_service'):
        read(text)
    assert list(read(text, in_service=("Burn in",))) == ["a1", "b1"]


def test_what_ran_on_a_server_that_is_down_is_lost(load, tmp_path):
    infrastructure = load("server,node,cpu,memory,state\na1,A,16,64,down\nb1,B,16,64,up\n")
    (tmp_path / "running.csv").write_text("service,function,server\nweb,fw,a1\nweb,fw,b1\n")
    running = read_running(tmp_path / "running.csv", infrastructure)
    assert list(running.instances.instances) == [Instance("web", 0, "b1")]
    assert "all on a1 as lost" in running.notices[0]


@pytest.mark.parametrize(
    ("title", "first", "second", "amounts"),
    [
        ("memory", "6291456Ki", "64Gi", [6, 64]),
        ("memory", "1Ti", "8589934592", [1024, 8]),
        ("memory", "1073.741824M", "unlimited", [1, float("inf")]),
        ("memory (MiB)", "6Gi", "512", [6144, 512]),
        ("memory", "64G", "128G", [64, 128]),
        ("gpu", "1k", "1500m", [1000, 1.5]),
    ],
)
def test_kubernetes_quantities_are_read_with_their_units(read, title, first, second, amounts):
    resource = title.split()[0]
    assert [server[resource] for server in read(two_servers(title, first, second), [resource]).values()] == amounts


def test_millicores_are_cores_and_a_bare_number_among_bytes_is_in_doubt(read):
    assert read("name,site,cpu\na1,A,15890m\nb1,B,16\n") == {"a1": {"cpu": 15.89}, "b1": {"cpu": 16}}
    with pytest.raises(PlacementError, match=r'line 3: the memory "64" would be less than 1Mi'):
        read(two_servers("memory", "6291456Ki", "64"))


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Cores", "16"),
        ("# CPU,Cores per CPU,# Cores,CPU usage %", "2,8,16,40"),
        ("CPU,Cores", "2.0,16"),
        ("cpu,cores", "16,8"),
        ("# CPU", "16"),
        ("vCPUs,Rack U,Disk", "16,2,2 x 960 GB"),
    ],
)
def test_the_cores_are_cpu_and_nothing_unused_is_a_resource(read, titles, cells):
    assert read(f"Host,Datacenter,{titles}\na1,A,{cells}\n") == {"a1": {"cpu": 16}}


def test_a_resource_that_the_services_call_cores_keeps_its_name(read):
    assert read("server,node,cores,cpu\na1,A,16,32\n", ["cores"]) == {"a1": {"cores": 16}}


def test_a_server_with_only_unused_resources_holds_nothing(read):
    assert read("server,node,cpu,disk\na1,A,16,\nb1,B,,900\n") == {"a1": {"cpu": 16}, "b1": {"cpu": 0}}


def test_a_key_maps_any_title_and_each_error_names_it(load):
    text = "Asset,Cluster,Site,# CPU,Threads,RAM\na1,A,Campus,2,32,65536\n"
    columns = {"server": "asset", "node": "Cluster"}
    with pytest.raises(PlacementError, match=r"no header.*network\.server_columns"):
        load(text)
    with pytest.raises(PlacementError, match=r"no column \"cpu\".*network\.server_columns={cpu:"):
        load(text, server_columns=columns)
    with pytest.raises(PlacementError, match=r'network\.server_columns gives for cpu. Did you mean "Threads"'):
        load(text, server_columns=columns | {"cpu": "Treads"})

    infrastructure = load(text, server_columns=columns | {"cpu": "Threads", "memory": "RAM"})
    (server,) = infrastructure.network.servers
    assert (server.id, server.node, server.capacity) == ("a1", "A", {"cpu": 32, "memory": 64})


@pytest.mark.parametrize(
    ("title", "amount", "memory", "note"),
    [
        ("# Memory", 65536, 64, "65,536 is 64"),
        ("Memory", 3072, 3072, ""),
        ("Memory (MiB)", 65536, 65536, "If the units differ"),
    ],
)
def test_memory_that_can_only_be_mib_is_converted_unless_its_title_has_a_unit(load, title, amount, memory, note):
    infrastructure = load(two_servers(title, amount, 2 * amount))
    assert [server.capacity["memory"] for server in infrastructure.network.servers] == [memory, 2 * memory]
    assert note in " ".join(infrastructure.assumptions)


def node(name, site, ready="True", **spec):
    labels = {"topology.kubernetes.io/region": site, "topology.kubernetes.io/zone": f"{site}-1", "hall": "B"}
    allocatable = {"cpu": "15890m", "memory": "6291456Ki", "ephemeral-storage": "2147483648", "nvidia.com/gpu": "2"}
    conditions = [{"type": "DiskPressure", "status": "False"}, {"type": "Ready", "status": ready}]
    status = {"capacity": {"cpu": "16"}, "allocatable": allocatable, "conditions": conditions}
    return {"kind": "Node", "metadata": {"name": name, "labels": labels}, "spec": spec, "status": status}


NODES = {
    "kind": "List",
    "items": [
        node("a1", "A"),
        node("lost", "A", ready="Unknown"),
        node("cordoned", "B", unschedulable=True),
        node("tainted", "B", taints=[{"key": "dedicated", "effect": "NoSchedule"}]),
        node("b1", "B", taints=[{"key": "spot", "effect": "PreferNoSchedule"}]),
    ],
}


@pytest.mark.parametrize("dump", [json.dumps, yaml.safe_dump])
def test_kubernetes_nodes_are_servers(read, dump):
    allocatable = {"cpu": 15.89, "memory": 6, "ephemeral_storage": 2, "gpu": 2}
    assert read(dump(NODES), allocatable) == {"a1": allocatable, "b1": allocatable}
    assert list(read(dump(NODES), in_service=("taint:dedicated",))) == ["a1", "tainted", "b1"]


def test_a_kubernetes_nodes_site_is_the_label_that_fits_or_is_named(load, tmp_path):
    text = json.dumps(NODES)
    assert [(server.node, server.zone) for server in load(text).network.servers] == [("A", "A-1"), ("B", "B-1")]
    assert [server.node for server in load(text, server_columns={"node": "hall"}).network.servers] == ["B", "B"]
    (inspection,) = inspect_infrastructure(tmp_path / "servers.csv")
    assert (inspection.format, dict(inspection.facts)["Servers"]) == ("a list of Kubernetes nodes", "2: a1, b1")
    with pytest.raises(PlacementError, match=r"no label for a site.*network\.server_columns.*hall"):
        load(text.replace("topology.kubernetes.io/", "example.net/my-"))
