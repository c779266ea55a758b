"""A planner's tables of servers and of what runs, and their services file."""

from dataclasses import replace
from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from placement import Function, Instance, PlacementError, Pool, Search, Server, Stop, check
from placement.model.rules import Rules
from placement.networks.equipment import Equipment
from placement.networks.files import read_topology
from placement.networks.inspection import inspect_infrastructure
from placement.networks.servers import read_servers, write_servers
from placement.planning.current.running import read_running, write_running
from placement.planning.infrastructure import Infrastructure
from placement.workload.catalogue import read_catalogue
from placement.workload.series import endpoints
from tests.placement.infrastructure_samples import LINKS, RATES, RUNNING, SERVERS, SERVICES, cells_of, workbook
from tests.placement.problems import rich_problem
from tests.test_docs import blocks

OWN = (
    Server("b1", "Bern", {"cpu": 64, "memory": 256}, zone="west", fixed_cost=1.5),
    Server("b2", "Bern", {"cpu": 32, "memory": 128}, ("fw", "nat"), zone="west", fixed_cost=0.6),
    Server("c1", "Chur", {"cpu": 48, "memory": 1024}, zone="east", fixed_cost=1),
)


def fitted(path, problem):
    return read_running(path, problem).fit_routes(problem)


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def infrastructure(save):
    def infrastructure(servers=SERVERS, services=SERVICES, rules=Rules(), **equipment):  # noqa: B008
        topology = read_topology(save("links.csv", LINKS))
        ends = endpoints(RATES, topology)
        catalogue = read_catalogue(save("services.yaml", services), ends)
        own = Equipment(servers=save("servers.csv", servers), **equipment)
        return Infrastructure.assemble(topology, own, catalogue, ends, RATES, rules=rules)

    return infrastructure


@pytest.mark.parametrize(
    "content",
    [
        SERVERS,
        SERVERS.encode("utf-16"),
        "Our servers, by site and name\n\nFixed cost;Memory (GB);CPU;Zone;Site;Host;Allowed functions;Owner;ID\n"
        "1,5;256;64;west;Bern;b1;;us;1\n;;;;;;;;\n0,6;128;32;WEST;BERN;b2;FW nat;us;2\n1;1.024;48;east;Chur;c1;all;;3\n"
        "3,1;1408;144;;;Total;;;\n",
        "server|node|zone|cpu|memory|fixed_cost|functions|status\n|||cores|GB|||\n"
        "b1|Bern|west|64|256 GB|$1.50||Active\n"
        "b9|Bern|west|64|256|1||Planned\nb2|Bern|west|32|128|$0.60|fw,nat|Active\nc1|Chur|east|48|1,024|$1||Active\n",
        workbook(Notes=[["ask Bern"]], Hardware=[["Servers"], [], *cells_of(SERVERS)]),
        workbook(Old=cells_of(SERVERS.replace("64", "8")), Servers=cells_of(SERVERS)),
        workbook(merge="B2:B3", Sheet1=cells_of(SERVERS.replace("b2,Bern", "b2,"))),
    ],
    ids=range(7),
)
def test_servers_as_planners_keep_them(infrastructure, content):
    assert infrastructure(content).network.servers == OWN


def test_a_cloud_is_added_only_when_asked_for(infrastructure):
    assert [node.id for node in infrastructure().network.nodes] == ["Bern", "Chur", "Genf"]
    asked = infrastructure(cloud=True)
    assert [server.id for server in asked.network.servers if server.cloud] == ["cloud/0"]
    assert "Assumed a cloud" in " ".join(asked.assumptions)


def test_every_assumption_about_a_server_is_told(infrastructure):
    text = "server,node,zone,cpu,memory (GB),watts,owner\nb1,bern,west,8,64,300,us\nc1,Chur,,8,,300,us\n"
    told = " ".join(infrastructure(text).assumptions)
    for part in ('"bern" as "Bern"', "no memory: c1", "zone of c1", "columns owner", "no service uses watts", "in GB"):
        assert part in told


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("c1,Chur", "c1,Chru", 'line 4: there is no node "Chru". Did you mean "Chur"'),
        ("fw;nat", "fw;natt", 'line 3: there is no function "natt". Did you mean "nat"'),
        ("c1,", "B1,", 'line 4: the server "B1" is listed further up'),
        ("c1,Chur", "c1,", "line 4: lacks a node"),
        (",48,", ",4 8x,", 'line 4: the cpu "4 8x" is not a number'),
        (",48,", ",-48,", 'line 4: the cpu "-48" is not a number of 0 or more'),
        ("1024", "1 TB", 'line 4: the memory "1 TB" may be in another unit'),
        ("48,1024", ",", "line 4: c1 has no amount of any resource"),
        ("memory", "ram", 'no column "memory", which the services use'),
        ("memory", "CPU", "two columns for cpu"),
        ("memory", "count", "a row of its own"),
        ("server,node", "server,rack", "no header with the columns server, node"),
    ],
)
def test_a_bad_table_of_servers(infrastructure, right, wrong, message):
    with pytest.raises(PlacementError, match=f"servers.csv.*{message}"):
        infrastructure(SERVERS.replace(right, wrong))


def test_a_key_that_the_table_would_overrule_is_refused(infrastructure):
    with pytest.raises(PlacementError, match=r"Drop network\.server_capacity"):
        infrastructure(server_capacity=10)


def test_written_servers_come_back(tmp_path):
    odd = Server("=a, b", "# 007", {"cpu": 1.234, "memory": inf}, (), price={"cpu": 0.1}, zone="-")
    servers = (*OWN, replace(odd, zone="@x"), Server("rented", "Genf", cloud=True))
    write_servers(servers, tmp_path / "servers.csv")
    assert read_servers(tmp_path / "servers.csv")[0] == servers
    assert '\n"\'=a, b",' in (tmp_path / "servers.csv").read_text()


def test_the_services_file_and_the_rules_reach_every_problem(infrastructure):
    problem = infrastructure(rules=Rules(fill=0.8, drain=("b2",), pin=("web",))).problem(RATES)
    assert problem.rules == Rules(fill=0.8, drain=("b2",), pin=("web",))
    assert {s.id: (s.priority, [d.id for d in s.demands]) for s in problem.services} == {
        "voice": (10, ["Bern>Genf"]),
        "web": (1, ["Bern>Chur", "Genf>Chur", "Chur>Bern"]),
    }
    assert problem.function["fw"].max_instances == 6


def test_a_pin_holds_for_each_pair_of_a_service(infrastructure):
    services = SERVICES.replace("id: web,", "id: web, per_pair: true,")
    assert infrastructure(services=services, rules=Rules(pin=("web",))).rules.pin[:2] == (
        "web:Bern>Chur",
        "web:Genf>Chur",
    )


def test_a_service_that_gets_no_series_is_named(infrastructure):
    assert "late is not planned" in infrastructure(services=SERVICES + "  - {id: late, chain: [fw]}\n").assumptions[-1]
    with pytest.raises(PlacementError, match=r'service voice: no series starts at "Berne". Did you mean "Bern"'):
        infrastructure(services=SERVICES.replace("sources: Bern", "sources: Berne"))


INSTANCES = {("voice", 0, "b1"), ("web", 0, "b1"), ("web", 0, "c1"), ("web", 1, "b2"), ("web", 2, "c1")}


@pytest.mark.parametrize(
    "content",
    [
        RUNNING,
        "Today\nHost;VNF;Service;Note\nB1;FW;Voice;x\nb1, c1;fw;web;\nb2;nat;web;\nb2;nat;web;twice\nc1;fw#2;web;\n",
        workbook(Servers=cells_of(SERVERS), Now=cells_of(RUNNING)),
    ],
    ids=range(3),
)
def test_what_runs_becomes_a_valid_plan_with_exactly_those_instances(infrastructure, save, content):
    problem = infrastructure().problem(RATES)
    current_plan = fitted(save("running.csv", content), problem)
    assert set(current_plan.plan.instances) == INSTANCES
    assert check(problem, current_plan.plan).valid
    assert (current_plan.plan.rejected, current_plan.violations) == ((), ())
    assert "routes were fitted to its 5 instances" in " ".join(current_plan.notices)


def test_what_is_overloaded_or_breaks_a_rule_is_read_and_named(infrastructure, save):
    services = SERVICES.replace("max_delay: 10", "max_delay: 0.1").replace("id: nat,", "id: nat, min_instances: 2,")
    problem = infrastructure(SERVERS.replace("fw;nat", "fw"), services, Rules(drain=("c1",))).problem(
        RATES | {"Bern>Chur": 4000}
    )
    current_plan = fitted(save("running.csv", RUNNING), problem)
    assert (set(current_plan.plan.instances), current_plan.plan.rejected) == (INSTANCES, ())
    # b2 has 32 cpu, and its nat takes 2 and a hundredth of 4,500 Mbit/s.
    for part in ("b2 may not run nat", "b2 is at 146.9%", "Bern>Genf takes", "drain", "min_instances"):
        assert part in " ".join(current_plan.violations)


def test_a_function_that_runs_nowhere_leaves_its_demands_unserved(infrastructure, save):
    current_plan = fitted(save("running.csv", RUNNING.replace("web,nat,b2\n", "")), infrastructure().problem(RATES))
    assert len(current_plan.plan.rejected) == 3
    assert Instance("web", 2, "c1") in current_plan.plan.standby
    assert "no instance of nat of web" in " ".join(current_plan.notices)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("voice,", "vioce,", 'line 2: there is no service "vioce". Did you mean "voice"'),
        ("web,nat", "web,nta", 'line 5: there is no function of web called "nta". Did you mean "nat"'),
        ("nat,b2", "nat,b22", 'line 5: there is no server "b22". Did you mean "b2"'),
        ("nat,b2", "nat,", "line 5: lacks a server"),
    ],
)
def test_an_unknown_name_in_what_runs(infrastructure, save, right, wrong, message):
    with pytest.raises(PlacementError, match=f"running.csv, {message}"):
        read_running(save("running.csv", RUNNING.replace(right, wrong)), infrastructure().problem(RATES))


def test_pooled_instances_are_counted_and_not_grown(infrastructure, save):
    problem = infrastructure().problem(RATES)
    problem = replace(problem, functions=(problem.function["fw"], Function("nat", pool=Pool(400, {"cpu": 4}))))
    current_plan = fitted(save("running.csv", RUNNING + ",nat,b2\n"), problem)
    assert current_plan.plan.pool_sizes == {("nat", "b2"): 2}
    assert current_plan.violations == ("the pool of nat on b2 is at 112.5% of capacity",)


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**6))
def test_a_written_plan_comes_back_with_its_instances_and_serves_no_less(tmp_path, seed):
    problem, _ = rich_problem(seed)
    plan = Search(1).solve(problem, stop=Stop(iterations=100)).plan
    write_running(problem, plan, tmp_path / "running.csv")
    again = fitted(tmp_path / "running.csv", problem).plan
    assert (set(again.instances), again.pool_sizes) == (set(plan.instances), plan.pool_sizes)
    assert set(again.rejected) <= set(plan.rejected)


def test_inspection_tells_how_each_kind_of_file_is_read(save):
    network, servers = inspect_infrastructure(save("site", workbook(Links=cells_of(LINKS), Servers=cells_of(SERVERS))))
    assert dict(network.columns)["capacity (Gbit/s)"] == "capacity in Gbit/s"
    assert dict(network.facts)["Capacity"] == "5,000 to 10,000 Mbit/s"
    assert dict(servers.facts)["cpu"] == "32 to 64, 144 in all"
    assert [found.kind for found in inspect_infrastructure(save("servers.csv", SERVERS))] == ["servers"]
    assert inspect_infrastructure(save("traffic.csv", "unique_id,ds,y\na>b,2026-01-01,1\n")) == []


def test_the_examples_in_the_docs_fit_together(infrastructure, save):
    (servers, running), (services,) = blocks("infrastructure.md", "csv"), blocks("infrastructure.md", "yaml")
    current_plan = fitted(save("running.csv", running), infrastructure(servers, services).problem(RATES))
    assert (len(current_plan.plan.instances), current_plan.plan.rejected, current_plan.violations) == (5, (), ())
