"""Plans as arrays of steps, and back."""

from itertools import pairwise

import numpy as np

from placement.kernel.jit import Array, helper, pasted
from placement.kernel.tables import Index, Tables
from placement.model.checker import route_misfit
from placement.model.plan import Plan, Route
from placement.model.problem import Problem

UNSERVED = -1


def new_walks(tables: Tables) -> Array:
    """(demands, 1 + steps): each demand's number of steps, or UNSERVED, and then its steps."""
    graph, services = tables.graph, tables.services
    length = int((services["end_slot"] - services["first_slot"]).max(initial=0))
    hops = int(np.diff(graph.path_start).max(initial=0))
    if tables.demands["free"].any():
        # A free walk may cross the whole network on each leg. Past a few hundred hops that only wastes memory.
        hops = max(hops, min((length + 1) * len(graph.nodes), max(256, 2 * len(graph.nodes))))
    walks = np.zeros((len(tables.demands), 1 + length + hops), np.int32)
    walks[:, 0] = UNSERVED
    return walks


@pasted
def steps_of(walks: Array, demand: int) -> Array:
    return walks[demand, 1 : 1 + walks[demand, 0]]


@helper
def copy_walk(source: Array, target: Array, demand: int) -> None:
    for column in range(1 + max(source[demand, 0], 0)):
        target[demand, column] = source[demand, column]


@helper
def same_walk(first: Array, second: Array) -> bool:
    """Whether two lines of a walks array say the same."""
    for column in range(1 + max(first[0], 0)):  # noqa: SIM110 - numba has no generator expressions
        if first[column] != second[column]:
            return False
    return True


@helper
def contains(items: Array, wanted: int) -> bool:
    for item in items:  # noqa: SIM110
        if item == wanted:
            return True
    return False


def encode_route(route: Route, index: Index) -> list[int]:
    steps: list[int] = []
    for position, leg in enumerate(route.legs):
        steps += [index.links[hop] for hop in pairwise(leg)]
        steps += [~index.servers[name] for name in route.servers[position : position + 1]]
    return steps


def encode(plan: Plan | None, problem: Problem, tables: Tables, index: Index) -> Array:
    """The walks of those routes of a plan that are still possible in this problem."""
    walks = new_walks(tables)
    for route in plan.routes if plan else ():
        if route_misfit(problem, route) is None and len(steps := encode_route(route, index)) < walks.shape[1]:
            walks[index.demands[route.demand], : 1 + len(steps)] = [len(steps), *steps]
    return walks


def decode(walks: Array, problem: Problem, index: Index) -> Plan:
    links, servers, routes = list(index.links), list(index.servers), []
    for name, line in zip(index.demands, walks, strict=True):
        if line[0] == UNSERVED:
            continue
        hosts, legs = [], [[problem.demand[name].source]]
        for step in line[1 : 1 + line[0]].tolist():
            if step >= 0:
                legs[-1].append(links[step][1])
            else:
                hosts.append(servers[~step])
                legs.append(legs[-1][-1:])
        routes.append(Route(name, problem.service_of[name].id, tuple(hosts), tuple(map(tuple, legs))))
    return Plan.serving(problem, routes)
