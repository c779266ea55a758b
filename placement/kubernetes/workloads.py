"""Turn a plan into Deployments: one for each instance, and one for each pool, be it a server's or a site's.

A Deployment's name leaves its server out. A move within a site is therefore a change to one Deployment, which
Kubernetes rolls out by starting the new pod first.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from placement.kubernetes.floors import Floor, higher_floor
from placement.kubernetes.naming import object_name
from placement.kubernetes.quantities import Requests
from placement.model.documents import FORMAT, read_document
from placement.model.plan import Plan, PoolId, Slot, pool_counts
from placement.model.problem import Problem
from placement.model.rulebook import SPREAD_RULES, closed_servers
from placement.model.usage import measure

INDEX = "workloads.json"
"""The file that lists an export's Deployments. It marks a folder as an export, and the next export starts from it."""

Identity = tuple[str, str]  # a Deployment's site and name


class Role(NamedTuple):
    """What a workload does, wherever it runs."""

    service: str  # empty for a pool
    function: str
    visit: int  # 2 for a chain's second use of the function; 0 for a pool

    @classmethod
    def at(cls, problem: Problem, slot: Slot) -> "Role":
        """Return the role of the instances at one position of a service's chain."""
        service, position = slot
        chain = problem.service[service].chain
        function = chain[position]
        return cls(service, function, chain[: position + 1].count(function))

    @property
    def key(self) -> str:
        """Return the role as the user writes it: "web/fw", "web/fw#2", or "fw" for a pool."""
        if self.visit == 0:
            return self.function
        if self.visit == 1:
            return f"{self.service}/{self.function}"
        return f"{self.service}/{self.function}#{self.visit}"


@dataclass(frozen=True, slots=True)
class PlannedWorkload:
    """One Deployment of an export, as the index stores it."""

    name: str
    service: str
    function: str
    visit: int
    site: str
    number: int  # from 1, among those with its role at its site
    server: str  # empty for a site-wide pool, whose servers the cluster chooses
    pods: int  # with a floor that changes over the day, the most
    requests: Requests  # those that the export gives the function's container
    allowed: tuple[str, ...] = ()  # the servers that a site-wide pool may use
    across_zones: bool = False  # whether it is spread over their zones too
    floor: Floor = ()  # its pods by the time of day, under KEDA, unless they are the same all day
    has_replicas: bool = True  # whether its manifest has that field
    keeps_pod: bool = False  # whether its pods are just as the user wrote them

    @property
    def is_site_wide(self) -> bool:
        return not self.server

    @property
    def place(self) -> str:
        """Return where it runs, as in "on bern-1", or "at Bern" for a site-wide pool."""
        return f"at {self.site}" if self.is_site_wide else f"on {self.server}"

    @property
    def role(self) -> Role:
        return Role(self.service, self.function, self.visit)

    @property
    def identity(self) -> Identity:
        """Return its site and name, since two sites may each have a Deployment of the user's with the same name."""
        return self.site, self.name

    @property
    def order(self) -> tuple[str, Role, int]:
        """Return its place in the index, and among the patches of a file."""
        return self.site, self.role, self.number

    @property
    def pool(self) -> PoolId:
        """Return what a schedule calls it, if it is a pool."""
        return self.function, self.server or self.site

    @property
    def servers(self) -> tuple[str, ...]:
        """Return the servers on which its pods may run."""
        return self.allowed if self.is_site_wide else (self.server,)

    @property
    def generated_name(self) -> str:
        """Return its name, unless it has that of the user's own workload."""
        return object_name(f"{self.service} {self.function} {self.site}", [*self.role, self.site, self.number])

    def with_pods_of(self, earlier: "PlannedWorkload") -> "PlannedWorkload":
        """Return it with at least the pods of its earlier self, at every time of day."""
        floor = self.floor and higher_floor(self.floor, earlier.floor or ((0, earlier.pods),))
        return replace(self, pods=max(self.pods, earlier.pods), floor=floor if len(floor) > 1 else ())

    def restarts(self, earlier: "PlannedWorkload") -> bool:
        """Tell whether it replaces the pods of its earlier self, as any change but that of their number does."""
        if self.keeps_pod and earlier.keeps_pod:
            return False
        return replace(earlier, pods=self.pods, floor=self.floor, has_replicas=self.has_replicas) != self


class Planned(NamedTuple):
    """A workload, and what the plan has set aside for each of its pods, in the plan's own resources."""

    workload: PlannedWorkload
    uses: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class _Index:
    workloads: tuple[PlannedWorkload, ...]


def role_name(problem: Problem, slot: Slot) -> str:
    """Return what the manifests and the names file call a position of a chain, as in "web/fw" or "web/fw#2".

    Args:
        problem: The problem that has the service.
        slot: The service's id, and the position in its chain from 0.
    """
    return Role.at(problem, slot).key


def workloads_of(problem: Problem, plan: Plan, earlier: Sequence[PlannedWorkload] = ()) -> list[Planned]:
    """Return the plan's Deployments, still without requests. Those that stay keep their `earlier` names."""
    groups = defaultdict(list)
    uses = {}
    for workload, amounts in _unnamed_workloads(problem, plan):
        groups[workload.role, workload.site].append(workload)
        uses[workload.role, workload.place] = amounts

    earlier_numbers = defaultdict[tuple[Role, str], dict[str, int]](dict)
    for workload in earlier:
        earlier_numbers[workload.role, workload.site][workload.server] = workload.number

    named: list[PlannedWorkload] = []
    for key, group in groups.items():
        named += _with_names(group, earlier_numbers[key])
    named.sort(key=lambda workload: workload.order)
    return [Planned(workload, uses[workload.role, workload.place]) for workload in named]


def by_identity(workloads: Iterable[PlannedWorkload]) -> dict[Identity, PlannedWorkload]:
    """Return workloads by their site and name."""
    return {workload.identity: workload for workload in workloads}


def read_workloads(folder: Path) -> tuple[PlannedWorkload, ...] | None:
    """Return the Deployments of the export in this folder, or None if it holds none."""
    path = folder / INDEX
    return read_document(path, _Index).workloads if path.is_file() else None


def index_file(workloads: Sequence[PlannedWorkload]) -> str:
    """Return the text of the index, with a line for each Deployment so that a diff shows which have changed."""
    lines = [f"\n  {json.dumps(_index_entry(workload), ensure_ascii=False)}" for workload in workloads]
    return f'{{"format": {FORMAT},\n "workloads": [{",".join(lines)}]}}\n'


def _index_entry(workload: PlannedWorkload) -> dict[str, object]:
    """Return a workload's fields, without those that have their default."""
    values = ((field, getattr(workload, field.name)) for field in fields(workload))
    return {field.name: value for field, value in values if value != field.default}


def _unnamed_workloads(problem: Problem, plan: Plan) -> Iterator[Planned]:
    """Yield a workload, still without name and number, for each instance and each pool."""

    def workload(role: Role, server: str, pods: int, amounts: Mapping[str, float]) -> Planned:
        site = problem.network.server[server].node
        return Planned(PlannedWorkload("", *role, site, number=0, server=server, pods=pods, requests={}), amounts)

    usage = measure(problem, plan)
    for instance, rate in usage.instance_rate.items():
        role = Role.at(problem, instance.slot)
        yield workload(role, instance.server, 1, problem.function[role.function].uses(rate))

    for (function, host), pods in pool_counts(problem, plan.pool_sizes).items():
        if function in problem.site_pools:
            yield Planned(_site_wide_pool(problem, function, host, pods), problem.pools[function].uses)
            continue
        amounts = problem.function[function].uses(usage.pool_rate.get((function, host), 0.0) / pods)
        for resource, amount in problem.pools[function].uses.items():
            amounts[resource] = amounts.get(resource, 0.0) + amount
        yield workload(Role("", function, 0), host, pods, amounts)


def _site_wide_pool(problem: Problem, function: str, site: str, pods: int) -> PlannedWorkload:
    """Return a site's pool as one workload, which may use every server there that is open to its function."""
    closed = closed_servers(problem)
    servers = [server for server in problem.network.servers_at[site] if server.runs(function)]
    servers = [server for server in servers if server.id not in closed]

    spreads = [rule.spread(problem, problem.function[function]) for rule in SPREAD_RULES]
    asks_for_zones = any(domain == "zone" and least > 1 for domain, least in spreads)
    return PlannedWorkload(
        "",
        *Role("", function, 0),
        site,
        number=0,
        server="",
        pods=pods,
        requests={},
        allowed=tuple(sorted(server.id for server in servers)),
        across_zones=asks_for_zones and len({server.domain("zone") for server in servers}) > 1,
    )


def _with_names(group: list[PlannedWorkload], earlier_numbers: Mapping[str, int]) -> Iterator[PlannedWorkload]:
    """Number and name the workloads of one role at one site, given the earlier numbers by server.

    A newcomer takes over the number of one that leaves, which makes the pair a move.
    """
    servers = {workload.server for workload in group}
    vacated = sorted(number for server, number in earlier_numbers.items() if server not in servers)
    unused = (number for number in count(1) if number not in earlier_numbers.values())
    for workload in sorted(group, key=lambda workload: workload.server):
        if earlier_numbers.get(workload.server):
            number = earlier_numbers[workload.server]
        elif vacated:
            number = vacated.pop(0)
        else:
            number = next(unused)
        numbered = replace(workload, number=number)
        yield replace(numbered, name=numbered.generated_name)
