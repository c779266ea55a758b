"""Reading a planner's file of what-if cases, and building the problem that each one leads to."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import with_config

from forecasting.files.names import match_pattern
from placement.errors import PlacementError, require_amounts, require_known, require_unique
from placement.model.documents import STRICT_KEYS, read_document
from placement.model.network import Hop, Link, Network, Node, Server
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.networks.exits import exit_nodes, without_exits
from placement.reliability.failures import WhatIf, without
from placement.workload.patterns import Patterns, series_of

MAX_CASES = 1_000


@dataclass(frozen=True, slots=True)
class _Fail:
    """What fails suddenly."""

    links: Patterns = ()  # each as A>B. It fails both ways.
    servers: Patterns = ()
    nodes: Patterns = ()  # Their servers fail, and they still forward traffic.
    zones: Patterns = ()
    routers: Patterns = ()  # nodes that fail whole, with their links


@dataclass(frozen=True, slots=True)
class _Grow:
    """A factor on the rates of the demands that fit all the patterns."""

    factor: float
    services: Patterns = ("*",)
    series: Patterns = ("*",)
    sources: Patterns = ("*",)
    targets: Patterns = ("*",)


@dataclass(frozen=True, slots=True)
class _NewDemand:
    """A further demand for an existing service."""

    service: str
    source: str
    rate: float  # Mbit/s
    target: str | None = None  # None for the service's exits


@dataclass(frozen=True, slots=True)
class _Add:
    """What is added to the problem."""

    demands: tuple[_NewDemand, ...] = ()
    nodes: tuple[Node, ...] = ()
    links: tuple[Link, ...] = ()  # Each runs both ways, unless its reverse is listed too.
    servers: tuple[Server, ...] = ()


@dataclass(frozen=True, slots=True)
class _Case:
    """One what-if case, as the file gives it."""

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


def read_what_ifs(path: str | Path, problem: Problem) -> list[WhatIf]:
    """Read a planner's what-if cases, and apply each to the problem.

    Args:
        path: A YAML or JSON file with a list of `cases`, each with a `name` and any of `fail`, `close`, `grow`, `add`.
        problem: The problem as it is today.

    Returns:
        Each case with the problem that it leads to.

    Raises:
        PlacementError: If the file cannot be read, or a case names what the problem does not have.
    """
    what_ifs = []
    for case in read_document(Path(path), _CasesFile).cases:
        try:
            changed = _apply(case, problem)
        except PlacementError as error:
            raise PlacementError(f'{path}, case "{case.name[:60]}": {error}') from None
        what_ifs.append(WhatIf("case", case.name, changed, sudden=case.fail != _Fail()))
    return what_ifs


def _apply(case: _Case, problem: Problem) -> Problem:
    """Return the problem after a case's losses, then its growth, then its additions."""
    if case == _Case(case.name):
        raise PlacementError("changes nothing. Give it fail, close, grow or add.")
    network = problem.network
    routers = _select("node", case.fail.routers, _by_own_name(without_exits(network).node))
    problem = without(problem, _lost_servers(network, case, routers), _lost_links(network, case.fail, routers))
    if case.grow is not None:
        problem = _with_growth(problem, case.grow)
    return _with_additions(problem, case.add)


def _lost_servers(network: Network, case: _Case, routers: set[str]) -> set[str]:
    """Return the servers that fail or close: by name, or with their site, router or zone."""
    site_patterns = (*case.fail.nodes, *case.close)
    sites = _select("node", site_patterns, _by_own_name(without_exits(network).node))
    if bare := sorted(site for site in sites if site in site_patterns and not network.servers_at[site]):
        raise PlacementError(f"the node {bare[0]} has no servers. To take its links away, list it under fail.routers.")

    zones = _select("zone", case.fail.zones, _by_own_name(server.domain("zone") for server in network.servers))
    named = _select("server", case.fail.servers, _by_own_name(network.server))
    nodes = sites | routers
    return named | {server.id for server in network.servers if server.node in nodes or server.domain("zone") in zones}


def _lost_links(network: Network, fail: _Fail, routers: set[str]) -> set[Hop]:
    """Return the links that fail: by name, in both directions, or with a router at either end."""
    forms = {}
    for source, target in without_exits(network).link:
        name = f"{source}>{target}"
        forms[name] = (name, f"{target}>{source}", f"{source} - {target}", f"{target} - {source}")
    named = _select("link", fail.links, forms)
    return {hop for hop, link in network.link.items() if link.id in named or routers & set(hop)}


def _with_growth(problem: Problem, grow: _Grow) -> Problem:
    """Return the problem with the chosen demands' rates multiplied."""
    require_amounts("grow", factor=grow.factor)
    # A service with per_pair is known by its own name too.
    owners = _select("service", grow.services, {name: (name, name.partition(":")[0]) for name in problem.service})
    ends = {
        name: (demand.source, demand.target)
        for name, demand in problem.demand.items()
        if problem.service_of[name].id in owners
    }
    growing = series_of(ends, grow.series, grow.sources, grow.targets)

    def grown(demand: Demand) -> Demand:
        return replace(demand, rate=demand.rate * grow.factor) if demand.id in growing else demand

    services = (replace(service, demands=tuple(map(grown, service.demands))) for service in problem.services)
    return replace(problem, services=tuple(services))


def _with_additions(problem: Problem, add: _Add) -> Problem:
    """Return the problem with further nodes, links, servers and demands."""
    old = problem.network
    network = Network((*old.nodes, *add.nodes), _with_links(old, add.links), (*old.servers, *add.servers))

    resources = {*problem.resources, *(name for server in old.servers for name in server.capacity or ())}
    for server in add.servers:
        for function in server.functions or ():
            require_known(function, problem.function, f"Server {server.id} allows the function")
        for resource in server.capacity or ():
            require_known(resource, resources, f"Server {server.id} has the resource")

    services = dict(problem.service)
    for number, new in enumerate(add.demands, 1):
        require_known(new.service, services, "A new demand uses the service")
        target = new.target or _exit_node_of(services[new.service], old)
        demand = Demand(f"{new.source}>{target} (new {number})", new.source, target, new.rate)
        services[new.service] = replace(services[new.service], demands=(*services[new.service].demands, demand))
    return replace(problem, network=network, services=tuple(services.values()))


def _exit_node_of(service: Service, network: Network) -> str:
    """Return the node that stands for a service's exits."""
    exits = {demand.target for demand in service.demands} & exit_nodes(network).keys()
    if len(exits) != 1:
        raise PlacementError(f"a new demand has no target, and the service {service.id} has no exits. Give a target.")
    return exits.pop()


def _with_links(network: Network, added: tuple[Link, ...]) -> tuple[Link, ...]:
    """Return the network's links and the added ones. A second link beside one adds to it, as in an edge list."""
    links = {(link.target, link.source): replace(link, source=link.target, target=link.source) for link in added}
    links |= {(link.source, link.target): link for link in added}
    for hop in links.keys() & network.link.keys():
        links[hop] = replace(network.link[hop], capacity=network.link[hop].capacity + links[hop].capacity)
    return tuple({**network.link, **links}.values())


def _by_own_name(names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Return the forms for `_select` of things that go by one name only."""
    return {name: (name,) for name in names}


def _select(kind: str, patterns: Iterable[str], forms: Mapping[str, tuple[str, ...]]) -> set[str]:
    """Return the names that any of the patterns matches, and refuse a pattern that matches none."""
    chosen: set[str] = set()
    for pattern in patterns:
        matches = match_pattern(pattern, forms)
        if not matches:
            require_known(pattern, forms, f"names the {kind}")
        chosen.update(matches)
    return chosen
