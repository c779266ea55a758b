"""The MILP's limits on delay: of each function, and of each demand from end to end."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from placement.model.plan import Instance
from placement.solvers.milp.flows import Flow
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.terms import Terms, scaled


class _VariableDelay(NamedTuple):
    """The part of a delay that depends on the plan, in ms."""

    terms: Terms
    most: float  # that the terms can add up to


def limit_delays(model: Formulation) -> None:
    """Keep each instance and pool within its function's delay limit, and each demand within its service's."""
    for instance in model.users:
        delay = model.function(*instance.slot).delay
        terms, most = _processing_delay(model, instance)
        excess = delay.base + most - delay.max
        if excess > 0:
            model.require([*terms, (model.is_open(instance), excess)], most=most)

    for (function, server), load in model.pool_load.items():
        delay = model.problem.function[function].delay
        terms, most = _server_delay(model, delay.server, server)
        excess = delay.base + most - delay.max
        if excess > 0:
            for used, _ in load:
                model.require([*terms, (model.rounded_up(used), excess)], most=most)

    for flow in model.every_way():
        if flow.service.max_delay < inf:
            _limit_end_to_end(model, flow)


def _server_delay(model: Formulation, when_full: float, server: str) -> _VariableDelay:
    """Return the delay that grows with a server's utilisation, up to `when_full` ms."""
    if when_full and server in model.utilisation:
        return _VariableDelay([(model.utilisation[server], when_full)], when_full)
    return _VariableDelay([], 0)


def _processing_delay(model: Formulation, instance: Instance) -> _VariableDelay:
    """Return an instance's or a pool's delay beyond its base: from its server, and from a deployment or its queue."""
    function = model.function(*instance.slot)
    terms, most = _server_delay(model, function.delay.server, instance.server)
    if function.pool and (function.id, instance.server) in model.pool_grows:
        terms.append((model.pool_grows[function.id, instance.server], function.pool.deploy_delay))
        most += function.pool.deploy_delay
    elif function.delay.queue:
        terms += scaled(model.rate(instance), function.delay.per_rate)
        most += function.delay.per_rate * sum(flow.intakes[instance.position] for flow in model.users[instance])
    return _VariableDelay(terms, most)


def _limit_end_to_end(model: Formulation, flow: Flow) -> None:
    """Keep every branch of a demand within its service's `max_delay`, unless no route could be that slow."""
    problem = model.problem
    service = flow.service
    chain = problem.chain(service)
    uses: dict[Instance, Terms] = defaultdict(list)
    for visit in flow.visits:
        uses[Instance(service.id, visit.position, visit.server.id)].append((visit.used, 1.0))
    processing = {instance: _processing_delay(model, instance) for instance in uses}

    slowest = [0.0] * len(chain)
    for instance, delay in processing.items():
        slowest[instance.position] = max(slowest[instance.position], delay.most)
    every_link = sum(crossing.link.delay for crossing in flow.crossings)
    longest_route = max(map(problem.network.delay_of, flow.paths), default=every_link)
    old_instances = sum(len(model.previous.hosts.get((service.id, position), ())) for position in range(len(chain)))
    base_and_downtime = sum(function.delay.base for function in chain) + problem.downtime * old_instances
    if longest_route + sum(slowest) + base_and_downtime <= service.max_delay:
        return

    # At each position, the demand waits as long as the instance that it uses takes.
    waits = [model.variable(whole=False, most=None) for _ in chain]
    for instance, (terms, most) in processing.items():
        if most:
            model.require([*terms, *scaled(uses[instance], most), (waits[instance.position], -1)], most=most)
    stays = [[(wait, 1.0), *flow.served(function.delay.base)] for wait, function in zip(waits, chain, strict=True)]

    downtime = scaled(model.migrations(service.id), problem.downtime)
    downtime.append((flow.rejected, -problem.downtime * old_instances))  # It counts only for a demand that is served.
    for branch in _branch_delays(model, flow, stays):
        model.require([*branch, *downtime], most=service.max_delay)


def _branch_delays(model: Formulation, flow: Flow, stays: Sequence[Terms]) -> list[Terms]:
    """Return the time at which each branch of a demand ends. `stays` has the time spent at each position."""
    graph = flow.service.graph
    on_leg: dict[int, Terms] = defaultdict(list)
    for crossing in flow.crossings:
        on_leg[crossing.leg].append((crossing.used, crossing.link.delay))

    # By position. None is the demand's source in the first, and its target in the second.
    departure: dict[int | None, Terms] = {None: [], **{root: stays[root] for root in graph.roots}}
    arrivals: dict[int | None, list[Terms]] = defaultdict(list)
    for leg in graph.order:
        tail, head, _ = graph.arcs[leg]
        arrivals[head].append([*departure[tail], *on_leg[leg]])
        all_arrived = len(arrivals[head]) == sum(arc.head == head for arc in graph.arcs)
        if head is not None and all_arrived:
            departure[head] = [*_latest(model, arrivals[head]), *stays[head]]

    senders = {None, *(arc.tail for arc in graph.arcs)}
    dead_ends = [terms for position, terms in departure.items() if position not in senders]
    return [*arrivals[None], *dead_ends]


def _latest(model: Formulation, times: Sequence[Terms]) -> Terms:
    """Return terms that are at least each of these times."""
    if len(times) == 1:
        return times[0]
    latest = model.variable(whole=False, most=None)
    for time in times:
        model.require([*time, (latest, -1.0)], most=0.0)
    return [(latest, 1.0)]
