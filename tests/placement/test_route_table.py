"""Today's routes in routes.csv, beside the table of what runs."""

from dataclasses import replace

import pytest

from placement import (
    Demand,
    Function,
    Instance,
    Link,
    Network,
    Node,
    PlacementError,
    Plan,
    Pool,
    Problem,
    Route,
    Search,
    Server,
    Service,
    Stop,
    read_running,
    write_routes,
    write_running,
)
from placement.networks.exits import with_exits
from tests.placement.infrastructure_samples import cells_of, workbook
from tests.placement.problems import rich_problem

HOPS = (("A", "B", 1), ("B", "C", 1), ("A", "C", 5))
NETWORK = Network(
    tuple(map(Node, "ABC")),
    tuple(Link(*ends, delay=delay) for *hop, delay in HOPS for ends in (hop, hop[::-1])),
    tuple(Server(name, name[0].upper(), {"cpu": 100}) for name in ("a1", "a2", "b1", "c1")),
)
PROBLEM = Problem(
    with_exits(NETWORK, [("B", "C")]),
    (Function("upf", pool=Pool(10, {"cpu": 4}, balance="node")), Function("fw", {"cpu": 1})),
    (
        Service("mobile", ("upf", "fw"), (Demand("m", "A", "C", 12), Demand("out", "A", "exit B/C", 3)), split=3),
        Service("fixed", ("fw",), (Demand("f", "A", "C", 5), Demand("g", "B", "A", 5))),
    ),
)
RUNNING = """service,function,server,count
fixed,fw,b1,1
fixed,fw,c1,1
mobile,fw,a1,1
mobile,fw,a2,1
,upf,a1,2
,upf,a2,1
"""
ROUTES = """demand,service,share,servers,path
m,mobile,0.75,A > a1,A > B > C
m,mobile,0.25,A > a2,A > C
out,mobile,1,A > a2,A > B > C
f,fixed,1,c1,A > C
g,fixed,1,c1,B > C > A
"""


@pytest.fixture
def today(tmp_path):
    def today(routes=ROUTES, running=RUNNING, problem=PROBLEM):
        (tmp_path / "running.csv").write_text(running)
        (tmp_path / "routes.csv").write_text(routes)
        return read_running(tmp_path / "running.csv", problem).fit_routes(problem)

    return today


def ways(plan, demand):
    return [(route.share, route.servers, "".join(route.walk)) for route in plan.routes_of[demand]]


def written_and_read(problem, plan, folder):
    write_running(problem, plan, folder / "running.csv")
    write_routes(problem, plan, folder / "routes.csv")
    return read_running(folder / "running.csv", problem).fit_routes(problem).plan


def test_the_tables_give_the_plan_and_are_written_as_they_were_read(today, tmp_path):
    found = today()
    assert ways(found.plan, "m") == [(0.75, ("A", "a1"), "ABC"), (0.25, ("A", "a2"), "AC")]
    assert found.plan.route["out"].legs == (("A",), ("A",), ("A", "B", "C", "exit B/C"))
    assert found.plan.standby == (Instance("fixed", 0, "b1"),)
    assert found.notices == ("routes.csv: gives today's routes of 4 demands.",)
    assert written_and_read(PROBLEM, found.plan, tmp_path) == found.plan
    assert ((tmp_path / "running.csv").read_text(), (tmp_path / "routes.csv").read_text()) == (RUNNING, ROUTES)


def test_a_table_of_pools_needs_no_column_for_the_service(today):
    pools = "function,server,count\nupf,a1,2\n"
    assert today(running=pools).plan.pool_sizes == {("upf", "a1"): 2}
    with pytest.raises(PlacementError, match="lacks a service"):
        today(running=pools + "fw,b1,1\n")


def test_thirds_rejections_and_a_walk_that_passes_its_server_twice_come_back(tmp_path):
    late = Route("f", "fixed", ("a1",), (("A", "B", "A"), ("A", "C")))
    thirds = [
        Route("m", "mobile", ("A", name), (("A",), ("A",), path), share=1 / 3)
        for name, path in (("a1", ("A", "C")), ("a2", ("A", "C")), ("a2", ("A", "B", "C")))
    ]
    plan = Plan.serving(PROBLEM, [late, *thirds], {("upf", "a1"): 2})
    assert written_and_read(PROBLEM, plan, tmp_path) == plan
    assert "f,fixed,1,a1,A > B > A | A > C\nout,mobile,0,,\n" in (tmp_path / "routes.csv").read_text()


@pytest.mark.parametrize("seed", range(25))
def test_any_plan_comes_back_exactly(tmp_path, seed):
    problem, _ = rich_problem(seed)
    plan = Search(1, bound=False).solve(problem, stop=Stop(iterations=30)).plan
    assert written_and_read(problem, plan, tmp_path) == replace(plan, fallbacks=())


@pytest.mark.parametrize(
    "routes",
    [
        "demand,servers,weight\nm,A>a1,3\nm,A a2,1\n",
        "Today\nFrom;To;Service;UPF;FW;Share\nA;C;Mobile;a;A1;75%\nA;C;mobile;a2;a2;0,25\n",
        'series,via,percent\nm,"A, a1",50\nm,"A, a2",25\nm,A -> a1,25\nm,A > b1,0\n',
    ],
    ids=range(3),
)
def test_routes_as_people_write_them(today, routes):
    mobile, fixed = PROBLEM.services
    problem = replace(PROBLEM, services=(replace(mobile, demands=mobile.demands[:1]), fixed))
    assert ways(today(routes, problem=problem).plan, "m") == [(0.75, ("A", "a1"), "ABC"), (0.25, ("A", "a2"), "ABC")]


def test_a_target_names_the_exit_and_a_site_its_only_instance(today):
    mobile, fixed = PROBLEM.services
    problem = replace(PROBLEM, services=(replace(mobile, demands=mobile.demands[1:]), fixed))
    plan = today("source,target,service,servers\nA,C,mobile,A > a1\nB,A,,C\n", problem=problem).plan
    assert plan.route["out"].walk[-2:] == ("C", "exit B/C")
    assert plan.route["g"].servers == ("c1",)


def test_one_edited_instance_changes_only_the_routes_through_it(today):
    before = today().plan
    assert today(running=RUNNING + "fixed,fw,a1,1\n").plan.routes == before.routes

    found = today(running=RUNNING.replace("mobile,fw,a2,1\n", ""))
    assert ways(found.plan, "m") == [(1, ("A", "a1"), "ABC")]
    assert ways(found.plan, "out") == [(1, ("A", "a1"), "ABexit B/C")]
    assert found.plan.routes[-2:] == before.routes[-2:]
    assert "left out 2 routes. Line 3: no fw of mobile runs on a2." in found.notices[0]
    assert "has no usable route for out, so" in found.notices[2]


def test_an_edited_server_with_a_stale_path_takes_the_quickest(today):
    found = today(ROUTES.replace("f,fixed,1,c1", "f,fixed,1,b1"))
    assert ways(found.plan, "f") == [(1, ("b1",), "ABC")]
    assert "took the quickest path" in found.notices[0] and "line 5" in found.notices[0]


@pytest.mark.parametrize(
    ("right", "wrong", "notice"),
    [
        ("f,fixed,1,c1", "ff,fixed,1,c1", 'Line 5: there is no demand "ff". Did you mean "f"'),
        ("f,fixed,1,c1", "f,fixed,1,c11", 'Line 5: there is no server "c11". Did you mean "c1"'),
        ("f,fixed,1,c1", "f,mobile,1,c1", "Line 5: f is a demand of fixed"),
        ("0.75", "0.5", "for weights"),
        ("demand,", "what,", "has no header with the columns demand and servers"),
    ],
)
def test_what_is_left_out_or_assumed_is_named(today, right, wrong, notice):
    found = today(ROUTES.replace(right, wrong))
    assert notice in found.notices[0]
    assert not found.plan.rejected


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("0.75", "most", 'line 2: the share "most" is not a number'),
        ("0.25", "", "line 3: lacks a share"),
        ("A > a1", "a1", "line 2: names 1 server for the 2 functions of mobile"),
        ("g,fixed,1,c1,B > C > A", "f,fixed,1,b1,", "line 6: f has 2 routes, and may take 1. Give the service"),
        (ROUTES, "source,target,servers\nA,C,c1\n", "line 2: several demands go from A to C"),
    ],
)
def test_a_row_that_cannot_be_understood_is_refused(today, right, wrong, message):
    with pytest.raises(PlacementError, match=f"routes.csv, {message}"):
        today(ROUTES.replace(right, wrong))


def test_the_file_may_be_another_kind_of_table(today, tmp_path):
    expected = today().plan
    (tmp_path / "routes.csv").rename(tmp_path / "Routes.TXT")
    assert read_running(tmp_path / "running.csv", PROBLEM).fit_routes(PROBLEM).plan == expected


def test_a_workbook_holds_both_tables(today, tmp_path):
    expected = today().plan
    (tmp_path / "routes.csv").unlink()
    (tmp_path / "today.xlsx").write_bytes(workbook(Running=cells_of(RUNNING), Routes=cells_of(ROUTES)))
    found = read_running(tmp_path / "today.xlsx", PROBLEM).fit_routes(PROBLEM)
    assert found.plan == expected
    assert "left out" not in " ".join(found.notices)
