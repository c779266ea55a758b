"""Turn a problem into flat tables that compiled code can read."""

from collections.abc import Callable
from dataclasses import asdict
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from placement.model.changes import clearing_cost, prices_in_objective, reroute_price
from placement.model.distance import DistanceCost
from placement.model.network import Network
from placement.model.plan import Instance, Plan
from placement.model.problem import TERMS, Problem
from placement.model.service import Demand
from placement.solvers.kernel.graph import Graph, Index, graph_of
from placement.solvers.kernel.jit import Array, Table, ranges, table, table_of
from placement.solvers.kernel.segments import ANYWHERE, OWN_END, lay_out
from placement.solvers.kernel.slots import DOMAINS, need_table, slot_table

RELOCATION = 0  # the rows of `Tables.curves`
TRANSMISSION = 1
MOVES = 0  # the first quota

DEMAND = table(
    0,
    rate=float,
    rejection_cost=float,
    service=int,
    source=int,
    target=int,  # a node, or ANYWHERE
    first_path=int,  # the paths that it is given, in `Graph.path_start`
    end_path=int,
    first_reach=int,  # the servers that it can use, in `Tables.reach`
    end_reach=int,
    first_sibling=int,  # the demands of its bundle, itself among them
    end_sibling=int,
    free=bool,  # whether it may take any path
    was_served=bool,  # by the previous plan
).dtype

_SEGMENT = table(
    0,
    first_slot=int,
    end_slot=int,
    first_leg=int,
    start=int,  # a slot, counted from the service's first, or OWN_END or ANYWHERE
    end=int,
).dtype

_LEG = table(
    0,
    gain=float,  # the Mbit/s on this leg for each that a demand brings
    tail=int,  # a slot, counted from the service's first, or OWN_END
    head=int,
    turn=int,  # down this column, a service's legs are listed each after those that feed it
).dtype


class Tables(NamedTuple):
    """A problem and its previous plan, as tables.

    Attributes:
        graph: The network.
        services: The ranges of each one's slots, demands, segments and legs, and its `max_delay`, `priority`, `sla`
            and `duration`. `timed` is whether it has any delay limit, `branched` whether it is a forwarding graph,
            and `distinct` whether each function needs a node of its own.
        segments: See `_SEGMENT`.
        legs: See `_LEG`.
        slots: See `slot_table`.
        needs: (slots, resources): see `need_table`.
        demands: See `DEMAND`.
        reach: The servers that demands can use, bundle by bundle.
        allowed: (slots, kinds of server): whether the one may run on the other.
        previous: The servers of the previous plan's instances, slot by slot.
        previous_walks: The previous plan's walks, for a solver that prices reroutes. Otherwise it has no lines.
        may_stay: For each of those instances, whether it may stay on standby.
        standby: The slots that may have instances on standby.
        domains: (kinds of domain, servers): the number of each one's server, node or zone.
        quotas: The limit of each quota, or inf.
        pools_before: (pools, servers): the previous plan's pooled instances.
        toward: (nodes, nodes): the last link of the sync path between two nodes, or -1.
        apart: (slots, nodes): hops from the nearest previous instance, if relocation has a cost.
        curves: The distance costs RELOCATION and TRANSMISSION: the term's `weight`, and the fields of `DistanceCost`.
        costs: (1,): each term's weight under its name, and a few facts that save work. See `_costs`.
    """

    graph: Graph
    services: Table
    segments: Table
    legs: Table
    slots: Table
    needs: Table
    demands: Table
    reach: Array
    allowed: Array
    previous: Array
    previous_walks: Array
    may_stay: Array
    standby: Array
    domains: Array
    quotas: Array
    pools_before: Array
    toward: Array
    apart: Array
    curves: Table
    costs: Table


def tabulate(
    problem: Problem, previous: Plan | None, may_stand_by: Callable[[Instance], bool] | None = None
) -> tuple[Tables, Index]:
    """Return a problem's tables, and the number of each named thing in them.

    Args:
        problem: The problem. The rules `fill` and `drain` must be part of its network by now.
        previous: The plan that migrations are counted from.
        may_stand_by: Whether an instance of that plan may stay without traffic. None if the solver leaves no
            instance on standby.
    """
    network = problem.network
    previous = previous or Plan()
    index = Index.of(network)
    demands, reach, path_start, path_links = _demands(problem, index)
    graph = graph_of(problem, index)._replace(path_start=path_start, path_links=path_links)

    places = [(service, position) for service in problem.services for position in lay_out(service.graph).positions]
    names = [service.chain[position] for service, position in places]
    index.slots.update(((service.id, position), number) for number, (service, position) in enumerate(places))
    previous_hosts = [
        [] if name in problem.pools else previous.hosts.get(slot, [])
        for slot, name in zip(index.slots, names, strict=True)
    ]
    prices = prices_in_objective(problem, previous)
    demands["was_served"] = [name in previous.routes_of for name in index.demands]
    slots = slot_table(problem, places, previous_hosts, prices)
    previous_servers, may_stay, standby = _previous_instances(index, slots, previous_hosts, may_stand_by)
    slots["standby_line"][standby] = len(demands) + np.arange(len(standby))

    services = _services(problem)
    segments, legs = _segments_and_legs(problem, services)
    curves = _curves(problem)
    allowed = [[kind is None or name in kind for kind in index.kinds] for name in names]
    pools = [previous.pool_sizes[function, server] for function in problem.pools for server in index.servers]
    tables = Tables(
        graph=graph,
        services=services,
        segments=segments,
        legs=legs,
        slots=slots,
        needs=need_table(problem, names, slots),
        demands=demands,
        reach=reach,
        allowed=np.array(allowed, bool).reshape(len(names), len(index.kinds)),
        previous=previous_servers,
        previous_walks=np.zeros((0, 1), np.int32),
        may_stay=may_stay,
        standby=standby,
        domains=_domains(network, index),
        quotas=_quotas(problem),
        pools_before=np.array(pools, np.int32).reshape(len(problem.pools), len(index.servers)),
        toward=_sync_paths(network, index) if slots["sync_ratio"].any() else np.zeros((0, 0), np.int32),
        apart=_relocation_hops(network, previous_hosts if curves["weight"][RELOCATION] else []),
        curves=curves,
        costs=_costs(problem, previous, graph, services, slots, curves),
    )
    return tables, index


def _demands(problem: Problem, index: Index) -> tuple[Table, Array, Array, Array]:
    """Number the demands in `index`, bundle by bundle. Return their table, `reach`, `path_start` and `path_links`."""
    servers_at = {
        node: [index.servers[server.id] for server in own] for node, own in problem.network.servers_at.items()
    }
    rows: list[tuple[object, ...]] = []
    starts = [0]
    links = []
    reach = list(index.servers.values())
    # For each choice of paths: its range of paths and its range of `reach`. A free demand reaches every server.
    ranges_of: dict[object, tuple[int, ...]] = {None: (0, 0, 0, len(reach))}

    for owner, service in enumerate(problem.services):
        for bundle in _bundles(service.demands):
            lead = bundle[0]
            paths = lead.paths
            if paths is not None and paths not in ranges_of:
                first_path = len(starts) - 1
                first_reach = len(reach)
                for path in paths:
                    links += [index.links[hop] for hop in pairwise(path)]
                    starts.append(len(links))
                nodes = {node for path in paths for node in path}
                reach += sorted(server for node in nodes for server in servers_at[node])
                ranges_of[paths] = (first_path, len(starts) - 1, first_reach, len(reach))

            ends = (index.nodes.get(lead.source, ANYWHERE), index.nodes.get(lead.target, ANYWHERE))
            siblings = (len(rows), len(rows) + len(bundle))
            shared = (owner, *ends, *ranges_of[paths], *siblings, paths is None)
            for demand in bundle:
                index.demands[demand.id] = len(rows)
                rows.append((demand.rate, problem.rejection_cost(demand), *shared, False))
    return np.array(rows, DEMAND), np.array(reach, np.int32), np.array(starts, np.int32), np.array(links, np.int32)


def _bundles(demands: tuple[Demand, ...]) -> list[list[Demand]]:
    """Group the demands that have the same ends and paths."""
    bundles: dict[object, list[Demand]] = {}
    for demand in demands:
        bundles.setdefault((demand.source, demand.target, demand.paths), []).append(demand)
    return list(bundles.values())


def _previous_instances(
    index: Index, slots: Table, previous_hosts: list[list[str]], may_stand_by: Callable[[Instance], bool] | None
) -> tuple[Array, Array, Array]:
    """Return the arrays `previous`, `may_stay` and `standby` of the tables."""
    servers = []
    may_stay = []
    has_standby = (slots["min_instances"] > 1) & (may_stand_by is not None)
    for (slot, number), hosts in zip(index.slots.items(), previous_hosts, strict=True):
        for name in hosts:
            if name not in index.servers:
                continue
            stays = may_stand_by is not None and may_stand_by(Instance(*slot, name))
            servers.append(index.servers[name])
            may_stay.append(stays)
            if stays:
                has_standby[number] = True
    return np.array(servers, np.int32), np.array(may_stay, bool), np.flatnonzero(has_standby).astype(np.int32)


def _services(problem: Problem) -> Table:
    """Return the table of services."""
    services = problem.services
    layouts = [lay_out(service.graph) for service in problem.services]
    timed = [
        service.max_delay < inf or any(function.delay.max < inf for function in problem.chain(service))
        for service in services
    ]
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
    """Return the tables of segments and of legs."""
    segments = []
    legs = list[tuple[float, int, int, int]]()
    for service, slot in zip(problem.services, services["first_slot"].tolist(), strict=True):
        graph = service.graph
        layout = lay_out(graph)
        gains = problem.gains(service).legs
        rank: dict[int | None, int] = {position: number for number, position in enumerate(layout.positions)}

        leg = len(legs)
        for segment in layout.segments:
            size = len(segment.positions)
            start = rank.get(segment.start, segment.start)
            end = rank.get(segment.end, segment.end)
            segments.append((slot, slot + size, leg, start, end))
            slot += size
            leg += size + 1

        turns = [layout.arcs.index(arc) for arc in graph.order]
        turns += [number for number, arc in enumerate(layout.arcs) if arc is None]
        for arc, turn in zip(layout.arcs, turns, strict=True):
            if arc is None:
                legs.append((0.0, OWN_END, OWN_END, turn))
            else:
                tail, head, _ = graph.arcs[arc]
                legs.append((gains[arc], rank.get(tail, OWN_END), rank.get(head, OWN_END), turn))
    return np.array(segments, _SEGMENT), np.array(legs, _LEG)


def _costs(problem: Problem, previous: Plan, graph: Graph, services: Table, slots: Table, curves: Table) -> Table:
    """Return the table of one row that holds the terms' weights."""
    priced = graph.fees.any() or slots["price"].any() or curves["weight"][RELOCATION]
    return table_of(
        reroute=(float, [reroute_price(problem) if prices_in_objective(problem, previous) else 0.0]),
        clearing=(float, [clearing_cost(problem, previous)]),  # Booking refunds the steps that a plan avoids.
        downtime=(float, [problem.downtime]),  # ms for each migration
        move=(float, [0.0]),  # the price of a move, as `max_moves` counts them
        priced=(bool, [bool(priced)]),  # whether running or relocating an instance has a price
        server_quotas=(bool, [problem.rules.max_per_server is not None]),  # whether the last quotas are the servers'
        prioritised=(bool, [(services["priority"] != 1).any()]),
        fixed_costs=(bool, [graph.servers["fixed_cost"].any()]),
        crowding=(bool, [slots["server_delay"].any()]),  # whether any function slows on a full server
        **{term: (float, [problem.weight(term)]) for term in TERMS},
    )


def _quotas(problem: Problem) -> Array:
    """Return `max_moves`, each `max_instances` that is set, and then each server's limit if there is one."""
    max_moves = inf if problem.rules.max_moves is None else problem.rules.max_moves
    licences = [function.max_instances for function in problem.functions if function.max_instances is not None]
    most = problem.rules.max_per_server
    per_server = [] if most is None else [most] * len(problem.network.servers)
    return np.array([max_moves, *licences, *per_server], float)


def _domains(network: Network, index: Index) -> Array:
    """Number each server's domain, for each kind of domain."""
    names = [[network.server[name].domain(kind) for name in index.servers] for kind in DOMAINS]
    return np.array([np.unique(own, return_inverse=True)[1] for own in names], np.int32)


def _curves(problem: Problem) -> Table:
    """Return the table of the two distance costs."""
    costs = {"relocation": problem.relocation, "transmission": problem.transmission}
    given = [asdict(cost or DistanceCost()) for cost in costs.values()]
    return table_of(
        weight=(float, [problem.weight(term) if cost else 0.0 for term, cost in costs.items()]),
        **{name: (float, [cost[name] for cost in given]) for name in given[0]},
    )


def _relocation_hops(network: Network, previous_hosts: list[list[str]]) -> Array:
    """Return the hops from each slot's nearest previous instance to each node, or 0 if the slot had none."""
    hops = np.zeros((len(previous_hosts), len(network.nodes)), np.int32)
    for slot, hosts in enumerate(previous_hosts):
        starts = [network.server[name].node for name in hosts if name in network.server]
        if starts:
            hops[slot] = [min(network.hops_between(start, node) for start in starts) for node in network.node]
    return hops


def _sync_paths(network: Network, index: Index) -> Array:
    """Return the last link of the quickest path from each node that has a server to each other node, or -1."""
    toward = np.full((len(index.nodes), len(index.nodes)), -1, np.int32)
    for start in dict.fromkeys(network.server[name].node for name in index.servers):
        for end, path in network.quickest_from(start).items():
            if end != start:
                toward[index.nodes[start], index.nodes[end]] = index.links[path[-2], end]
    return toward
