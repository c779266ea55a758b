"""The tables of slots. A *slot* is one position of one service."""

from math import inf

import numpy as np

from placement.model.network import Domain
from placement.model.problem import Problem
from placement.model.service import Service
from placement.solvers.kernel.jit import Table, ranges, table, table_of

DOMAINS: tuple[Domain, ...] = ("server", "node", "zone")
MOST_HELD = 2  # instances of one slot that a solver may hold open for a while, beyond all others


def slot_table(problem: Problem, places: list[tuple[Service, int]], before: list[list[str]]) -> Table:
    """`places` has each slot's service and position, and `before` its servers in the previous plan."""
    functions = [problem.function[service.chain[position]] for service, position in places]
    servers = problem.network.server
    pool = {name: number for number, name in enumerate(problem.pools)}
    deploying = problem.weight("deployment")
    owner = {service.id: number for number, service in enumerate(problem.services)}
    pinned = set(problem.rules.pin)
    licensed = [function.id for function in problem.functions if function.max_instances is not None]
    quota = {name: number for number, name in enumerate(licensed, 1)}
    most_open = [
        min(len(servers), len(service.demands) + len(names) + function.min_instances + MOST_HELD)
        for (service, _), names, function in zip(places, before, functions, strict=True)
    ]
    return table_of(
        service=(int, [owner[service.id] for service, _ in places]),
        **ranges("instance", most_open),
        **ranges("previous", [sum(name in servers for name in names) for names in before]),
        previous_count=(int, [len(names) for names in before]),  # also those whose server is gone
        pool=(int, [pool.get(function.id, -1) for function in functions]),
        gain=(float, [problem.gains(service).intakes[position] for service, position in places]),
        sync_ratio=(float, [function.sync_ratio for function in functions]),
        base_delay=(float, [function.delay.base for function in functions]),
        rate_delay=(float, [function.delay.per_rate for function in functions]),
        server_delay=(float, [function.delay.server for function in functions]),
        max_delay=(float, [function.delay.max for function in functions]),
        price=(float, problem.weight("processing") * np.array([function.price for function in functions])),
        size=(float, [f.pool.size if f.pool else inf for f in functions]),
        deploy_cost=(float, [deploying * f.pool.deploy_cost if f.pool else 0.0 for f in functions]),
        deploy_delay=(float, [f.pool.deploy_delay if f.pool else 0.0 for f in functions]),
        quota=(int, [quota.get(function.id, -1) for function in functions]),
        min_instances=(int, [function.min_instances for function in functions]),
        spread=(int, [DOMAINS.index(function.spread) for function in functions]),
        standby_line=(int, [-1] * len(places)),  # in the walks, if it has one
        pinned=(bool, [service.id in pinned for service, _ in places]),
        replicable=(bool, [function.replicable for function in functions]),
    )


def need_table(problem: Problem, names: list[str], slots: Table) -> Table:
    """(slots, resources), for slots that run these functions.

    `per_rate` is the load for each Mbit/s that a demand brings, where the rate is uncertain. It takes a pool to grow
    smoothly with its traffic.
    """
    functions = [problem.function[name] for name in names]
    needs = table((len(functions), len(problem.resources)), load=float, overhead=float, per_rate=float)
    for column, resource in enumerate(problem.resources):
        needs["load"][:, column] = [function.load.get(resource, 0.0) for function in functions]
        needs["overhead"][:, column] = [(f.pool.uses if f.pool else f.overhead).get(resource, 0.0) for f in functions]
    needs["per_rate"] = slots["gain"][:, None] * (needs["load"] + needs["overhead"] / slots["size"][:, None])
    return needs
