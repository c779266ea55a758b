"""The MILP's delay limits."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

from placement.model.plan import Instance
from placement.solvers.milp.flows import Flow, Terms
from placement.solvers.milp.model import Formulation, scaled


def delay_limits(model: Formulation) -> None:
    for instance in model.users:
        delay = model.function(*instance.slot).delay
        (terms, most) = _processing(model, instance)
        if (excess := delay.base + most - delay.max) > 0:
            model.require([*terms, (model.opened[instance.slot][instance.server], excess)], most=most)
    for (name, server), load in model.pool_load.items():
        delay = model.problem.function[name].delay
        terms, most = _crowding(model, delay.server, server)
        for used, _ in load if (excess := delay.base + most - delay.max) > 0 else ():
            model.require([*terms, (used, excess)], most=most)
    for flow in model.every_flow():
        if flow.service.max_delay < inf:
            _deadline(model, flow)


def _crowding(model: Formulation, when_full: float, server: str) -> tuple[Terms, float]:
    return (
        ([(model.utilisation[server], when_full)], when_full) if when_full and server in model.utilisation else ([], 0)
    )


def _processing(model: Formulation, instance: Instance) -> tuple[Terms, float]:
    """The part of an instance's or a pool's delay that varies, and the most that it can be."""
    function = model.function(*instance.slot)
    terms, most = _crowding(model, function.delay.server, instance.server)
    if function.pool and function.pool.deploy_delay:
        wait = function.pool.deploy_delay
        return [*terms, (model.pool_grows[function.id, instance.server], wait)], most + wait
    if function.delay.queue:
        rate = sum(flow.intakes[instance.position] for flow in model.users[instance])
        return [*terms, *scaled(model.rate(instance), function.delay.per_rate)], most + function.delay.per_rate * rate
    return terms, most


def _deadline(model: Formulation, flow: Flow) -> None:
    service = flow.service
    problem = model.problem
    chain = problem.chain(service)
    visits = defaultdict(list)
    for visit in flow.visits:
        visits[Instance(service.id, visit.position, visit.server.id)].append((visit.used, 1.0))
    processing = {instance: _processing(model, instance) for instance in visits}
    slowest = [0.0] * len(chain)
    for instance, (_, most) in processing.items():
        slowest[instance.position] = max(slowest[instance.position], most)
    longest = max(map(problem.network.delay_of, flow.paths), default=sum(item.link.delay for item in flow.crossings))
    before = sum(len(model.previous.hosts.get((service.id, position), ())) for position in range(len(chain)))
    fixed = sum(function.delay.base for function in chain) + problem.downtime * before
    if longest + sum(slowest) + fixed <= service.max_delay:
        return

    waits = [model.variable(whole=False, most=None) for _ in chain]
    for instance, (terms, most) in processing.items():
        if most:
            model.require([*terms, *scaled(visits[instance], most), (waits[instance.position], -1)], most=most)
    own = [[(wait, 1.0), *flow.served(function.delay.base)] for wait, function in zip(waits, chain, strict=True)]
    # Downtime counts only for a demand that is served.
    downtime = [*scaled(model.migrations(service.id), problem.downtime), (flow.rejected, -problem.downtime * before)]
    for branch in _branches(model, flow, own):
        model.require([*branch, *downtime], most=service.max_delay)


def _branches(model: Formulation, flow: Flow, own: Sequence[Terms]) -> list[Terms]:
    """The time at which each branch ends. Where branches join, a variable waits for the last."""
    graph = flow.service.graph
    legs = defaultdict(list)
    for item in flow.crossings:
        legs[item.leg].append((item.used, item.link.delay))
    leaving: dict[int | None, Terms] = {None: [], **{root: own[root] for root in graph.roots}}
    arrivals: dict[int | None, list[Terms]] = defaultdict(list)
    for leg in graph.order:
        tail, head, _ = graph.arcs[leg]
        arrivals[head].append([*leaving[tail], *legs[leg]])
        if head is None or len(arrivals[head]) < sum(arc.head == head for arc in graph.arcs):
            continue
        last = arrivals[head][0]
        if len(arrivals[head]) > 1:
            last = [(model.variable(whole=False, most=None), 1.0)]
            for arrival in arrivals[head]:
                model.require([*arrival, *scaled(last, -1.0)], most=0.0)
        leaving[head] = [*last, *own[head]]
    senders = {arc.tail for arc in graph.arcs}
    return [*arrivals[None], *(terms for position, terms in leaving.items() if position not in {None, *senders})]
