"""A planner's file of what-if cases, and the problem that each one leads to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import with_config

from placement.errors import PlacementError, require_amounts, require_known, require_unique
from placement.model.documents import STRICT_KEYS, read_document
from placement.model.network import Hop, Link, Network, Node, Server
from placement.model.problem import Problem
from placement.model.service import Demand
from placement.reliability.failures import WhatIf, without
from placement.workload.patterns import Patterns, matching, series_of

MAX_CASES = 1_000


@dataclass(frozen=True, slots=True)
class _Fail:
    links: Patterns = ()  # each as A>B. It fails both ways.
    servers: Patterns = ()
    nodes: Patterns = ()  # Their servers fail, and they still forward traffic.
    zones: Patterns = ()
    routers: Patterns = ()  # nodes that fail whole, with their links


@dataclass(frozen=True, slots=True)
class _Grow:
    factor: float
    services: Patterns = ("*",)
    series: Patterns = ("*",)
    sources: Patterns = ("*",)
    targets: Patterns = ("*",)


@dataclass(frozen=True, slots=True)
class _Customer:
    service: str
    source: str
    target: str
    rate: float  # Mbit/s


@dataclass(frozen=True, slots=True)
class _Add:
    demands: tuple[_Customer, ...] = ()
    nodes: tuple[Node, ...] = ()
    links: tuple[Link, ...] = ()  # Each runs both ways, unless its reverse is listed too.
    servers: tuple[Server, ...] = ()


@dataclass(frozen=True, slots=True)
class _Case:
    name: str
    fail: _Fail = _Fail()
    close: Patterns = ()  # nodes whose servers go for good
    grow: _Grow | None = None
    add: _Add = _Add()


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _CasesFile:
    cases: tuple[_Case, ...]

    def __post_init__(self) -> None:
        require_unique("Case", (case.name for case in self.cases))
        if not 0 < len(self.cases) <= MAX_CASES:
            raise PlacementError(f"has {len(self.cases):,} cases. Give 1 to {MAX_CASES:,}.")


def read_cases(path: str | Path, problem: Problem) -> list[WhatIf]:
    changes = []
    for case in read_document(Path(path), _CasesFile).cases:
        try:
            if case == _Case(case.name):
                raise PlacementError("changes nothing. Give it fail, close, grow or add.")
            left = without(problem, *_gone(problem.network, case))
            changed = _added(_grown(left, case.grow), case.add)
        except PlacementError as error:
            raise PlacementError(f'{path}, case "{case.name[:60]}": {error}') from None
        changes.append(WhatIf("case", case.name, changed, sudden=case.fail != _Fail()))
    return changes


def _added(problem: Problem, add: _Add) -> Problem:
    network = problem.network
    links = {(link.target, link.source): replace(link, source=link.target, target=link.source) for link in add.links}
    links |= {(link.source, link.target): link for link in add.links}
    for hop in links.keys() & network.link.keys():  # A second link beside one adds to it, as in an edge list.
        links[hop] = replace(network.link[hop], capacity=network.link[hop].capacity + links[hop].capacity)
    network = Network(
        (*network.nodes, *add.nodes), tuple({**network.link, **links}.values()), (*network.servers, *add.servers)
    )
    for server in add.servers:
        for function in server.functions or ():
            require_known(function, problem.function, f"Server {server.id} allows the function")
        for resource in server.capacity or ():
            known = {*problem.resources, *(name for own in problem.network.servers for name in own.capacity or ())}
            require_known(resource, known, f"Server {server.id} has the resource")
    services = dict(problem.service)
    for number, new in enumerate(add.demands, 1):
        require_known(new.service, services, "A new demand uses the service")
        demand = Demand(f"{new.source}>{new.target} (new {number})", new.source, new.target, new.rate)
        services[new.service] = replace(services[new.service], demands=(*services[new.service].demands, demand))
    return replace(problem, network=network, services=tuple(services.values()))


def _grown(problem: Problem, grow: _Grow | None) -> Problem:
    if grow is None:
        return problem
    require_amounts("grow", factor=grow.factor)
    # A service with per_pair is known by its own name too.
    owners = _chosen("service", grow.services, {name: (name, name.partition(":")[0]) for name in problem.service})
    ends = {name: (d.source, d.target) for name, d in problem.demand.items() if problem.service_of[name].id in owners}
    wanted = series_of(ends, grow.series, grow.sources, grow.targets)
    services = (
        replace(s, demands=tuple(replace(d, rate=d.rate * grow.factor) if d.id in wanted else d for d in s.demands))
        for s in problem.services
    )
    return replace(problem, services=tuple(services))


def _gone(network: Network, case: _Case) -> tuple[set[str], set[Hop]]:
    """The servers and the links."""
    fail = case.fail
    nodes = {name: (name,) for name in network.node}
    routers = _chosen("node", fail.routers, nodes)
    sites = _chosen("node", (*fail.nodes, *case.close), nodes)
    if bare := sorted(site for site in sites if not network.servers_at[site] and site in (*fail.nodes, *case.close)):
        raise PlacementError(f"the node {bare[0]} has no servers. To take its links away, list it under fail.routers.")
    zones = _chosen("zone", fail.zones, {server.domain("zone"): (server.domain("zone"),) for server in network.servers})
    servers = _chosen("server", fail.servers, {name: (name,) for name in network.server})
    servers |= {s.id for s in network.servers if s.node in sites | routers or s.domain("zone") in zones}
    links = _chosen(
        "link", fail.links, {f"{a}>{b}": (f"{a}>{b}", f"{b}>{a}", f"{a} - {b}", f"{b} - {a}") for a, b in network.link}
    )
    return servers, {hop for hop, link in network.link.items() if link.id in links or routers & set(hop)}


def _chosen(kind: str, patterns: Iterable[str], forms: Mapping[str, tuple[str, ...]]) -> set[str]:
    chosen: set[str] = set()
    for pattern in patterns:
        if not (matches := matching(pattern, forms)):
            require_known(pattern, forms, f"names the {kind}")
        chosen.update(matches)
    return chosen
