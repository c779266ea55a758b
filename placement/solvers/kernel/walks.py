"""Plans as arrays of steps, and back.

An array of walks has a *line* for each demand, and then one for each slot that may have instances on standby. The
steps of such a line are the servers on which it holds an instance open.
"""

from itertools import pairwise

import numpy as np

from placement.model.checker import instance_misfit, route_violation
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.solvers.kernel.graph import Index
from placement.solvers.kernel.jit import Array, helper, pasted
from placement.solvers.kernel.segments import lay_out
from placement.solvers.kernel.tables import Tables

UNSERVED = -1
NEXT_SEGMENT = -(1 << 30)  # a step that is neither link nor server


def new_walks(tables: Tables) -> Array:
    """(lines, 1 + steps): each line's number of steps, or UNSERVED, and then its steps."""
    graph = tables.graph
    services = tables.services
    length = int((services["end_leg"] - services["first_leg"]).max(initial=1)) - 1
    hops = int(np.diff(graph.path_start).max(initial=0))
    if tables.demands["free"].any():
        # A free walk may cross the whole network on each leg. Past a few hundred hops that only wastes memory.
        hops = max(hops, min((length + 1) * len(graph.nodes), max(256, 2 * len(graph.nodes))))
    standing = tables.slots[tables.standby]
    held = int((standing["previous_count"] + standing["min_instances"]).max(initial=0))
    walks = np.zeros((len(tables.demands) + len(tables.standby), 1 + max(length + hops, held)), np.int32)
    walks[:, 0] = UNSERVED
    return walks


@pasted
def steps_of(walks: Array, demand: int) -> Array:
    return walks[demand, 1 : 1 + walks[demand, 0]]


@helper
def owner_of(tables: Tables, line: int) -> int:
    """The service of a line."""
    if line < len(tables.demands):
        return tables.demands[line].service
    return tables.slots[tables.standby[line - len(tables.demands)]].service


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


@helper
def server_at(steps: Array, position: int) -> int:
    for step in steps:
        if NEXT_SEGMENT < step < 0:
            if position == 0:
                return ~step
            position -= 1
    return -1


def encode_route(route: Route, service: Service, index: Index) -> list[int]:
    steps: list[int] = []
    for segment in lay_out(service.graph).segments:
        for number, arc in enumerate(segment.arcs):
            steps += [index.links[hop] for hop in pairwise(() if arc is None else route.legs[arc])]
            steps += [~index.servers[route.servers[position]] for position in segment.positions[number : number + 1]]
        steps.append(NEXT_SEGMENT)
    return steps[:-1]


def encode(plan: Plan | None, problem: Problem, tables: Tables, index: Index) -> Array:
    """The walks of those routes and standby instances of a plan that are still possible in this problem."""
    walks = new_walks(tables)
    for route in plan.routes if plan else ():
        if route_violation(problem, route) is not None:
            continue
        if len(steps := encode_route(route, problem.service[route.service], index)) < walks.shape[1]:
            walks[index.demands[route.demand], : 1 + len(steps)] = [len(steps), *steps]
    for instance in plan.standby if plan and len(tables.standby) else ():
        if instance_misfit(problem, instance) is None:
            slot = tables.slots[index.slots[instance.slot]]
            line = walks[slot["standby_line"]]
            if slot["standby_line"] >= 0 and line[0] < slot["previous_count"] + slot["min_instances"]:
                line[0] = max(0, line[0]) + 1
                line[line[0]] = ~index.servers[instance.server]
    return walks


def decode_plan(walks: Array, problem: Problem, tables: Tables, index: Index) -> Plan:
    slots = list(index.slots)
    servers = list(index.servers)
    standby = []
    for slot, line in zip(tables.standby, walks[len(tables.demands) :], strict=True):
        service, position = slots[slot]
        standby += [Instance(service, position, servers[~step]) for step in line[1 : 1 + line[0]]]
    return Plan.serving(problem, decode(walks, problem, index), standby=standby)


def decode(walks: Array, problem: Problem, index: Index) -> list[Route]:
    reader = WalkReader(problem, index)
    return [
        reader.route(line[1 : 1 + line[0]].tolist(), problem.service_of[name], problem.demand[name])
        for name, line in zip(index.demands, walks, strict=False)
        if line[0] != UNSERVED
    ]


class WalkReader:
    def __init__(self, problem: Problem, index: Index) -> None:
        self._problem = problem
        self._heads = [head for _, head in index.links]
        self._servers = [problem.network.server[name] for name in index.servers]

    def route(self, steps: list[int], service: Service, demand: Demand) -> Route:
        graph = service.graph
        layout = lay_out(service.graph)
        reached: list[list[str]] = [[]]
        for step in steps:
            if step >= 0:
                reached[-1].append(self._heads[step])
            else:
                reached.append([])
        visits = (self._servers[~step] for step in steps if NEXT_SEGMENT < step < 0)
        hosts = dict(zip(layout.positions, visits, strict=True))
        later = dict(zip(layout.arcs, reached, strict=True))
        legs = tuple((demand.source if t is None else hosts[t].node, *later[n]) for n, (t, *_) in enumerate(graph.arcs))
        servers = tuple(hosts[position].id for position in range(len(hosts)))
        return Route(demand.id, service.id, servers, legs, self._problem.pooled_positions(service))
