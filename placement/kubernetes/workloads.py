"""A plan as Deployments: one for each instance, and one for each server's share of a pool.

A Deployment's name leaves its server out. A move within a site is therefore a change to one Deployment, which
Kubernetes rolls out by starting the new pod first.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from placement import Plan, Problem
from placement.kubernetes.naming import object_name
from placement.kubernetes.quantities import Requests, Units
from placement.model.documents import read_document, write_document
from placement.model.plan import Slot
from placement.model.usage import measure

INDEX = "workloads.json"


class Role(NamedTuple):
    """What a workload does, wherever it runs."""

    service: str  # empty for a pool
    function: str
    visit: int  # 2 for a chain's second use of the function; 0 for a pool

    @classmethod
    def at(cls, problem: Problem, slot: Slot) -> "Role":
        service, position = slot
        chain = problem.service[service].chain
        return cls(service, chain[position], chain[: position + 1].count(chain[position]))

    @property
    def key(self) -> str:
        """As the user writes it: "web/fw", "web/fw#2", or "fw" for a pool."""
        if not self.visit:
            return self.function
        return f"{self.service}/{self.function}" + (f"#{self.visit}" if self.visit > 1 else "")


@dataclass(frozen=True, slots=True)
class PlannedWorkload:
    name: str  # of its Deployment
    service: str
    function: str
    visit: int
    site: str
    number: int  # from 1, among those with its role at its site
    server: str
    pods: int
    requests: Requests  # of each pod

    @property
    def role(self) -> Role:
        return Role(self.service, self.function, self.visit)


@dataclass(frozen=True, slots=True)
class _Index:
    workloads: tuple[PlannedWorkload, ...]


def workloads_of(
    problem: Problem, plan: Plan, units: Units, earlier: Sequence[PlannedWorkload] = ()
) -> list[PlannedWorkload]:
    """Those that stay on their server keep their number, and so their name, from the `earlier` ones."""
    groups = defaultdict(list)
    numbers = defaultdict[tuple[Role, str], dict[str, int]](dict)
    for workload in _unnamed(problem, plan, units):
        groups[workload.role, workload.site].append(workload)
    for workload in earlier:
        numbers[workload.role, workload.site][workload.server] = workload.number
    named = [workload for key, group in groups.items() for workload in _named(group, numbers[key])]
    return sorted(named, key=lambda workload: (workload.site, workload.role, workload.number))


def read_workloads(folder: Path) -> tuple[PlannedWorkload, ...] | None:
    """Those of the export in this folder, if it holds one."""
    return read_document(folder / INDEX, _Index).workloads if (folder / INDEX).is_file() else None


def write_workloads(workloads: Iterable[PlannedWorkload], folder: Path) -> None:
    write_document(folder / INDEX, _Index(tuple(workloads)))


def _unnamed(problem: Problem, plan: Plan, units: Units) -> Iterator[PlannedWorkload]:
    def workload(role: Role, server: str, pods: int, amounts: dict[str, float]) -> PlannedWorkload:
        return PlannedWorkload("", *role, problem.network.server[server].node, 0, server, pods, units.requests(amounts))

    usage = measure(problem, plan)
    for instance, rate in usage.instance_rate.items():
        role = Role.at(problem, instance.slot)
        yield workload(role, instance.server, 1, problem.function[role.function].uses(rate))
    for (function, server), pods in plan.pool_sizes.items():
        amounts = problem.function[function].uses(usage.pool_rate.get((function, server), 0.0) / pods)
        for resource, amount in problem.pools[function].uses.items():
            amounts[resource] = amounts.get(resource, 0.0) + amount
        yield workload(Role("", function, 0), server, pods, amounts)


def _named(group: list[PlannedWorkload], before: dict[str, int]) -> Iterator[PlannedWorkload]:
    """A newcomer takes over the number of one that leaves, which makes the pair a move."""
    servers = {workload.server for workload in group}
    vacated = sorted(number for server, number in before.items() if server not in servers)
    unused = (number for number in count(1) if number not in before.values())
    for workload in sorted(group, key=lambda workload: workload.server):
        number = before.get(workload.server) or (vacated.pop(0) if vacated else next(unused))
        words = f"{workload.service} {workload.function} {workload.site}"
        yield replace(workload, number=number, name=object_name(words, [*workload.role, workload.site, number]))
