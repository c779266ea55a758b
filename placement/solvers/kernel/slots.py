"""Build the tables of slots. A *slot* is one position of one service."""

from math import inf

import numpy as np

from placement.model.changes import ChangePrices, InstancePrices
from placement.model.network import Domain
from placement.model.problem import Problem
from placement.model.service import Service
from placement.solvers.kernel.jit import Table, ranges, table, table_of

DOMAINS: tuple[Domain, ...] = ("server", "node", "zone")
MOST_HELD = 2  # instances of one slot that a solver may hold open for a while, beyond all others


def slot_table(
    problem: Problem, places: list[tuple[Service, int]], previous_hosts: list[list[str]], prices: ChangePrices | None
) -> Table:
    """Return the table of slots, from each one's service and position, and its servers in the previous plan."""
    functions = [problem.function[service.chain[position]] for service, position in places]
    pools = [function.pool for function in functions]
    servers = problem.network.server
    pool_number = {name: number for number, name in enumerate(problem.pools)}
    owner = {service.id: number for number, service in enumerate(problem.services)}
    licensed = [function.id for function in problem.functions if function.max_instances is not None]
    quota = {name: number for number, name in enumerate(licensed, 1)}
    deployment_weight = problem.weight("deployment")
    change_weight = problem.weight("changes")
    free = InstancePrices(0.0, 0.0, 0.0)
    changes = [prices.of(function) if prices and not function.pool else free for function in functions]
    pinned = set(problem.rules.pin)
    most_open = [
        min(len(servers), len(service.demands) + len(hosts) + function.min_instances + MOST_HELD)
        for (service, _), hosts, function in zip(places, previous_hosts, functions, strict=True)
    ]

    return table_of(
        service=(int, [owner[service.id] for service, _ in places]),
        **ranges("instance", most_open),  # of `LoadState.instances`
        **ranges("previous", [sum(name in servers for name in hosts) for hosts in previous_hosts]),
        previous_count=(int, [len(hosts) for hosts in previous_hosts]),  # also those whose server is gone
        pool=(int, [pool_number.get(function.id, -1) for function in functions]),  # -1 if it is not pooled
        # The Mbit/s that enter the function for each that a demand brings.
        gain=(float, [problem.gains(service).intakes[position] for service, position in places]),
        sync_ratio=(float, [function.sync_ratio for function in functions]),
        base_delay=(float, [function.delay.base for function in functions]),
        rate_delay=(float, [function.delay.per_rate for function in functions]),  # for each Mbit/s of the instance
        server_delay=(float, [function.delay.server for function in functions]),  # on a full server
        max_delay=(float, [function.delay.max for function in functions]),
        price=(float, problem.weight("processing") * np.array([function.price for function in functions])),
        move_price=(float, [change_weight * price.move for price in changes]),
        start_price=(float, [change_weight * price.start for price in changes]),
        stop_price=(float, [change_weight * price.stop for price in changes]),
        size=(float, [pool.size if pool else inf for pool in pools]),  # the Mbit/s that one pooled instance carries
        deploy_cost=(float, [deployment_weight * pool.deploy_cost if pool else 0.0 for pool in pools]),
        deploy_delay=(float, [pool.deploy_delay if pool else 0.0 for pool in pools]),
        quota=(int, [quota.get(function.id, -1) for function in functions]),  # -1 without `max_instances`
        min_instances=(int, [function.min_instances for function in functions]),
        spread=(int, [DOMAINS.index(function.spread) for function in functions]),
        standby_line=(int, [-1] * len(places)),  # in the walks, if it has one
        pinned=(bool, [service.id in pinned for service, _ in places]),
        replicable=(bool, [function.replicable for function in functions]),
    )


def need_table(problem: Problem, names: list[str], slots: Table) -> Table:
    """Return what slots that run these functions need of each resource, as a table of shape (slots, resources).

    load      for each Mbit/s that enters the function
    overhead  for each instance, pooled or not
    per_rate  for each Mbit/s that a demand brings, where the rate is uncertain; a pool is taken to grow smoothly
    """
    functions = [problem.function[name] for name in names]
    overheads = [function.pool.uses if function.pool else function.overhead for function in functions]
    needs = table((len(functions), len(problem.resources)), load=float, overhead=float, per_rate=float)
    for column, resource in enumerate(problem.resources):
        needs["load"][:, column] = [function.load.get(resource, 0.0) for function in functions]
        needs["overhead"][:, column] = [overhead.get(resource, 0.0) for overhead in overheads]
    needs["per_rate"] = slots["gain"][:, None] * (needs["load"] + needs["overhead"] / slots["size"][:, None])
    return needs
