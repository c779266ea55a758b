"""Encode plans as arrays of steps, and decode them.

An array of walks has a *line* for each demand, and then one for each slot that may have instances on standby. The
steps of such a line are the servers on which it holds an instance open.
"""

from itertools import pairwise

import numpy as np

from placement.model.checker import instance_violation, route_violation
from placement.model.plan import Instance, Plan, Route
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.solvers.kernel.graph import Index
from placement.solvers.kernel.jit import Array, helper, pasted
from placement.solvers.kernel.segments import lay_out
from placement.solvers.kernel.tables import Tables

UNSERVED = -1  # in place of a line's number of steps
NEXT_SEGMENT = -(1 << 30)  # a step that is neither link nor server
_MOST_FREE_HOPS = 256


def new_walks(tables: Tables) -> Array:
    """Return an array of walks in which nothing is served.

    Its shape is (lines, 1 + steps): each line's number of steps, or UNSERVED, and then its steps.
    """
    graph = tables.graph
    services = tables.services
    length = int((services["end_leg"] - services["first_leg"]).max(initial=1)) - 1
    hops = int(np.diff(graph.path_start).max(initial=0))
    if tables.demands["free"].any():
        # A free walk may cross the whole network on each leg. Past a few hundred hops that only wastes memory.
        longest = (length + 1) * len(graph.nodes)
        hops = max(hops, min(longest, max(_MOST_FREE_HOPS, 2 * len(graph.nodes))))

    standing = tables.slots[tables.standby]
    held = int((standing["previous_count"] + standing["min_instances"]).max(initial=0))
    walks = np.zeros((len(tables.demands) + len(tables.standby), 1 + max(length + hops, held)), np.int32)
    walks[:, 0] = UNSERVED
    return walks


@pasted
def steps_of(walks: Array, line: int) -> Array:
    """Return a view of a line's steps, which is empty if it is unserved."""
    return walks[line, 1 : 1 + walks[line, 0]]


@helper
def owner_of(tables: Tables, line: int) -> int:
    """Return the service that a line belongs to."""
    if line < len(tables.demands):
        return tables.demands[line].service
    return tables.slots[tables.standby[line - len(tables.demands)]].service


@helper
def copy_walk(source: Array, target: Array, line: int) -> None:
    """Copy one line from one array of walks to another."""
    for column in range(1 + max(source[line, 0], 0)):
        target[line, column] = source[line, column]


@helper
def same_walk(first: Array, second: Array) -> bool:
    """Return whether two lines hold the same walk."""
    for column in range(1 + max(first[0], 0)):  # noqa: SIM110 - numba has no generator expressions
        if first[column] != second[column]:
            return False
    return True


@helper
def contains(items: Array, wanted: int) -> bool:
    """Return whether an array holds this number."""
    for item in items:  # noqa: SIM110
        if item == wanted:
            return True
    return False


@helper
def server_at(steps: Array, position: int) -> int:
    """Return the server that runs a walk's function at this position, or -1."""
    for step in steps:
        if NEXT_SEGMENT < step < 0:
            if position == 0:
                return ~step
            position -= 1
    return -1


def encode_route(route: Route, service: Service, index: Index) -> list[int]:
    """Return the steps of a route, with NEXT_SEGMENT between the segments of its service."""
    steps: list[int] = []
    for segment in lay_out(service.graph).segments:
        for number, arc in enumerate(segment.arcs):
            if arc is not None:
                steps += [index.links[hop] for hop in pairwise(route.legs[arc])]
            if number < len(segment.positions):
                steps.append(~index.servers[route.servers[segment.positions[number]]])
        steps.append(NEXT_SEGMENT)
    return steps[:-1]


def encode(plan: Plan | None, problem: Problem, tables: Tables, index: Index) -> Array:
    """Return the walks of those routes and standby instances of a plan that are still possible in this problem."""
    walks = new_walks(tables)
    if not plan:
        return walks

    for route in plan.routes:
        if route_violation(problem, route) is not None:
            continue
        steps = encode_route(route, problem.service[route.service], index)
        if len(steps) < walks.shape[1]:
            walks[index.demands[route.demand], : 1 + len(steps)] = [len(steps), *steps]

    for instance in plan.standby:
        if not len(tables.standby) or instance_violation(problem, instance) is not None:
            continue
        slot = tables.slots[index.slots[instance.slot]]
        line = walks[slot["standby_line"]]
        if slot["standby_line"] >= 0 and line[0] < slot["previous_count"] + slot["min_instances"]:
            line[0] = max(0, line[0]) + 1
            line[line[0]] = ~index.servers[instance.server]
    return walks


def decode_plan(walks: Array, problem: Problem, tables: Tables, index: Index) -> Plan:
    """Return the plan that an array of walks stands for, with its standby instances."""
    slots = list(index.slots)
    servers = list(index.servers)
    standby = []
    for slot, line in zip(tables.standby, walks[len(tables.demands) :], strict=True):
        service, position = slots[slot]
        standby += [Instance(service, position, servers[~step]) for step in line[1 : 1 + line[0]]]
    return Plan.serving(problem, decode(walks, problem, index), standby=standby)


def decode(walks: Array, problem: Problem, index: Index) -> list[Route]:
    """Return the route of each demand that an array of walks serves."""
    reader = WalkReader(problem, index)
    return [
        reader.route(line[1 : 1 + line[0]].tolist(), problem.service_of[name], problem.demand[name])
        for name, line in zip(index.demands, walks, strict=False)
        if line[0] != UNSERVED
    ]


class WalkReader:
    """A decoder of single walks, which looks up a problem's links and servers once for all of them."""

    def __init__(self, problem: Problem, index: Index) -> None:
        self._problem = problem
        self._heads = [head for _, head in index.links]
        self._servers = [problem.network.server[name] for name in index.servers]

    def route(self, steps: list[int], service: Service, demand: Demand) -> Route:
        """Return the route that a demand's steps stand for."""
        layout = lay_out(service.graph)
        visits = (self._servers[~step] for step in steps if NEXT_SEGMENT < step < 0)
        hosts = dict(zip(layout.positions, visits, strict=True))

        reached: list[list[str]] = [[]]  # for each leg, the nodes after its first
        for step in steps:
            if step >= 0:
                reached[-1].append(self._heads[step])
            else:
                reached.append([])
        reached_on = dict(zip(layout.arcs, reached, strict=True))

        legs = []
        for number, arc in enumerate(service.graph.arcs):
            start = demand.source if arc.tail is None else hosts[arc.tail].node
            legs.append((start, *reached_on[number]))
        servers = tuple(hosts[position].id for position in range(len(hosts)))
        return Route(demand.id, service.id, servers, tuple(legs), self._problem.pooled_positions(service))
