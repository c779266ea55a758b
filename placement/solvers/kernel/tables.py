"""A problem as flat tables that compiled code can read.

A *slot* is one position of one service. A *row* is one capacity: first each link's, then each server's for each
resource. A *bundle* is a run of demands of one service that have the same ends and paths, so can share a route.
A *quota* is a limit on a count: first that of moves, then that of each function's instances.
"""

from collections.abc import Callable
from dataclasses import asdict
from itertools import groupby, pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from placement.model.distance import DistanceCost
from placement.model.network import Network
from placement.model.plan import Instance, Plan
from placement.model.problem import TERMS, Problem
from placement.model.service import Demand
from placement.solvers.kernel.graph import Graph, Index, graph_of
from placement.solvers.kernel.jit import Array, Table, ranges, table, table_of
from placement.solvers.kernel.segments import ANYWHERE, OWN_END, lay_out
from placement.solvers.kernel.slots import DOMAINS, need_table, slot_table

RELOCATION = 0
TRANSMISSION = 1
_RANGES = {f"{end}_{item}": int for item in ("path", "reach", "sibling") for end in ("first", "end")}
MOVES = 0  # the first quota
DEMAND = table(0, rate=float, rejection_cost=float, service=int, source=int, target=int, **_RANGES, free=bool).dtype


class Tables(NamedTuple):
    graph: Graph
    services: Table
    segments: Table
    legs: Table
    slots: Table
    needs: Table  # (slots, resources); a pooled slot's overhead is that of each instance
    demands: Table
    reach: Array  # the servers that demands can use, bundle by bundle
    allowed: Array  # (slots, kinds of server)
    previous: Array  # the servers of the previous plan's instances, slot by slot
    may_stay: Array  # for each of those: whether it may stay on standby
    standby: Array  # the slots that may have instances on standby
    domains: Array  # (kinds of domain, servers): the number of each one's server, node or zone
    quotas: Array
    pools_before: Array  # (pools, servers): the previous plan's instances
    toward: Array  # (nodes, nodes): the last link of the sync path between two nodes, or -1
    apart: Array  # (slots, nodes): hops from the nearest previous instance, if relocation has a cost
    curves: Table  # the distance costs, RELOCATION and TRANSMISSION
    costs: Table  # (1,): each term's weight, and a few facts that save work


def tabulate(
    problem: Problem, previous: Plan | None, may_stand_by: Callable[[Instance], bool] | None = None
) -> tuple[Tables, Index]:
    """The rules `fill` and `drain` must be part of the network by now.

    A solver that leaves instances on standby says which of the previous ones may.
    """
    network = problem.network
    previous = previous or Plan()
    index = Index.of(problem.network)
    bundles = [_bundled(service.demands) for service in problem.services]
    index.demands.update((d.id, i) for i, d in enumerate(d for own in bundles for bundle in own for d in bundle))
    demands, reach, path_start, path_links = _demands(problem, bundles, index)
    graph = graph_of(problem, index)._replace(path_start=path_start, path_links=path_links)

    places = [(service, position) for service in problem.services for position in lay_out(service.graph).positions]
    names = [service.chain[position] for service, position in places]
    allowed = np.array([[kind is None or name in kind for kind in index.kinds] for name in names], bool)
    before = [[] if s.chain[p] in problem.pools else previous.hosts.get((s.id, p), []) for s, p in places]
    hosted = [index.servers[name] for hosts in before for name in hosts if name in index.servers]
    index.slots.update(((service.id, position), number) for number, (service, position) in enumerate(places))
    staying = [
        [bool(may_stand_by and may_stand_by(Instance(*slot, name))) for name in hosts if name in index.servers]
        for slot, hosts in zip(index.slots, before, strict=True)
    ]
    slots = slot_table(problem, places, before)
    curves = _curves(problem)
    wanted = (slots["min_instances"] > 1) | np.array(list(map(any, staying)), bool)
    standby = np.flatnonzero(wanted & (may_stand_by is not None)).astype(np.int32)
    slots["standby_line"][standby] = len(demands) + np.arange(len(standby))
    priced = graph.fees.any() or slots["price"].any() or curves["weight"][RELOCATION]
    pools = [previous.pool_sizes[function, server] for function in problem.pools for server in index.servers]
    quotas = [problem.rules.max_moves, *(f.max_instances for f in problem.functions if f.max_instances is not None)]
    services = _services(problem)
    segments, legs = _segments_and_legs(problem, services)
    tables = Tables(
        graph,
        services,
        segments,
        legs,
        slots,
        need_table(problem, names, slots),
        demands,
        reach,
        allowed.reshape(len(names), len(index.kinds)),
        np.array(hosted, np.int32),
        np.array([may for own in staying for may in own], bool),
        standby,
        _domains(network, index),
        np.array([inf if most is None else most for most in quotas], float),
        np.array(pools, np.int32).reshape(len(problem.pools), len(index.servers)),
        _toward(network, index, wanted=bool(slots["sync_ratio"].any())),
        _apart(network, before if curves["weight"][RELOCATION] else []),
        curves,
        table_of(
            downtime=(float, [problem.downtime]),
            move=(float, [0.0]),  # the price of a move, as `max_moves` counts them
            priced=(bool, [bool(priced)]),
            prioritised=(bool, [(services["priority"] != 1).any()]),
            fixed_costs=(bool, [graph.servers["fixed_cost"].any()]),
            crowding=(bool, [slots["server_delay"].any()]),  # whether any function slows on a full server
            **{term: (float, [problem.weight(term)]) for term in TERMS},
        ),
    )
    return tables, index


def _bundled(demands: tuple[Demand, ...]) -> list[list[Demand]]:
    bundles: dict[object, list[Demand]] = {}
    for demand in demands:
        bundles.setdefault((demand.source, demand.target, demand.paths), []).append(demand)
    return list(bundles.values())


def _demands(problem: Problem, bundles: list[list[list[Demand]]], index: Index) -> tuple[Table, Array, Array, Array]:
    network = problem.network
    at_node = {node: [index.servers[server.id] for server in own] for node, own in network.servers_at.items()}
    rows: list[tuple[object, ...]] = []
    starts = [0]
    links = []
    reach = list(index.servers.values())
    options: dict[object, tuple[int, ...]] = {None: (0, 0, 0, len(reach))}
    for service, own in enumerate(bundles):
        for bundle in own:
            lead = bundle[0]
            first = len(rows)
            if (paths := lead.paths) is not None and paths not in options:
                first_path = len(starts) - 1
                first_reach = len(reach)
                for path in paths:
                    links += [index.links[hop] for hop in pairwise(path)]
                    starts.append(len(links))
                reach += sorted({server for path in paths for node in path for server in at_node[node]})
                options[paths] = first_path, len(starts) - 1, first_reach, len(reach)
            ends = index.nodes.get(lead.source, ANYWHERE), index.nodes.get(lead.target, ANYWHERE)
            shared = service, *ends, *options[paths], first, first + len(bundle), paths is None
            rows += [(demand.rate, problem.rejection_cost(demand), *shared) for demand in bundle]
    return np.array(rows, DEMAND), np.array(reach, np.int32), np.array(starts, np.int32), np.array(links, np.int32)


def _services(problem: Problem) -> Table:
    services = problem.services
    layouts = [lay_out(service.graph) for service in problem.services]
    timed = [s.max_delay < inf or any(function.delay.max < inf for function in problem.chain(s)) for s in services]
    return table_of(
        **ranges("slot", [len(service.chain) for service in services]),
        **ranges("demand", [len(service.demands) for service in services]),
        **ranges("segment", [len(layout.segments) for layout in layouts]),
        **ranges("leg", [len(layout.arcs) for layout in layouts]),
        max_delay=(float, [service.max_delay for service in services]),
        priority=(float, [service.priority for service in services]),
        sla=(float, [service.sla for service in services]),
        duration=(float, [service.duration for service in services]),
        timed=(bool, timed),
        branched=(bool, [service.edges is not None for service in services]),
        distinct=(bool, [service.distinct_nodes for service in services]),
    )


def _segments_and_legs(problem: Problem, services: Table) -> tuple[Table, Table]:
    """Their ends count from the service's first slot. `turn` lists a service's legs, each after those that feed it."""
    segments = []
    legs = list[tuple[float, int, int, int]]()
    for service, slot in zip(problem.services, services["first_slot"].tolist(), strict=True):
        graph = service.graph
        layout = lay_out(service.graph)
        gains = problem.gains(service).legs
        rank: dict[int | None, int] = {position: number for number, position in enumerate(layout.positions)}
        leg = len(legs)
        for segment in layout.segments:
            size = len(segment.positions)
            segments.append(
                (slot, slot + size, leg, rank.get(segment.start, segment.start), rank.get(segment.end, segment.end))
            )
            slot = slot + size
            leg = leg + size + 1
        turns = [*map(layout.arcs.index, graph.order), *(n for n, arc in enumerate(layout.arcs) if arc is None)]
        for arc, turn in zip(layout.arcs, turns, strict=True):
            tail, head, _ = (None, None, 0.0) if arc is None else graph.arcs[arc]
            legs.append((0.0 if arc is None else gains[arc], rank.get(tail, OWN_END), rank.get(head, OWN_END), turn))
    return (
        np.array(segments, table(0, first_slot=int, end_slot=int, first_leg=int, start=int, end=int).dtype),
        np.array(legs, table(0, gain=float, tail=int, head=int, turn=int).dtype),
    )


def _domains(network: Network, index: Index) -> Array:
    names = [[network.server[name].domain(kind) for name in index.servers] for kind in DOMAINS]
    return np.array([np.unique(own, return_inverse=True)[1] for own in names], np.int32)


def _curves(problem: Problem) -> Table:
    costs = {"relocation": problem.relocation, "transmission": problem.transmission}
    given = [asdict(cost or DistanceCost()) for cost in costs.values()]
    return table_of(
        weight=(float, [problem.weight(term) if cost else 0.0 for term, cost in costs.items()]),
        **{name: (float, [cost[name] for cost in given]) for name in given[0]},
    )


def _apart(network: Network, before: list[list[str]]) -> Array:
    starts = [[network.server[name].node for name in names if name in network.server] for names in before]
    hops = [min((network.hops_between(a, b) for a in own), default=0) for own in starts for b in network.node]
    return np.array(hops, np.int32).reshape(len(before), len(network.nodes))


def _toward(network: Network, index: Index, *, wanted: bool) -> Array:
    size = len(index.nodes) if wanted else 0
    toward = np.full((size, size), -1, np.int32)
    for start, _ in groupby(network.server[name].node for name in index.servers if wanted):
        for end, path in network.quickest_from(start).items():
            if end != start:
                toward[index.nodes[start], index.nodes[end]] = index.links[path[-2], end]
    return toward
