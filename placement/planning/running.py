"""The table of what runs today: which function of which service is on which server."""

import csv
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from forecasting.files.cells import names_at, numbers_in
from forecasting.files.names import Names
from forecasting.files.rows import Row, escape_cell
from forecasting.files.sheet import Sheet
from forecasting.files.wording import counted, listed
from placement.model.checker import check
from placement.model.plan import Instance, Plan, PoolSite
from placement.model.problem import Problem, without_survive
from placement.model.service import Service
from placement.networks.inventory import in_service, read_sheet
from placement.planning.fitting import fit_routes
from placement.planning.infrastructure import Infrastructure

_REQUIRED = {
    "service": ("service name", "service id", "chain"),
    "function": ("function name", "network function", "vnf", "cnf", "nf"),
    "server": ("server name", "server id", "servers", "hostname", "host"),
}
_OPTIONAL = {"count": ("instances", "replicas")}
_MOST_POOLED = 100_000  # instances in all
_VIOLATIONS_SHOWN = 5
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True, slots=True)
class FittedPlan:
    """The instances that run today, with routes that were fitted to them.

    Attributes:
        plan: It has exactly the table's instances.
        violations: The limits and rules that it breaks at the rates that it was fitted for.
        notices: What was assumed, and the violations in short.
    """

    plan: Plan
    violations: tuple[str, ...]
    notices: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class RunningTable:
    """The instances that run today, as a planner lists them: without routes.

    Attributes:
        name: Of the file.
        instances: As a plan in which all stand by.
        notices: What the reader assumed or left out.
    """

    name: str
    instances: Plan
    notices: tuple[str, ...]

    def fit_routes(self, problem: Problem, *, seed: int = 0) -> FittedPlan:
        """Search for routes through these instances, at the rates of a problem.

        The routes keep the limits where they can, and break them where they must.
        """
        plan = fit_routes(problem, self.instances, seed=seed)
        violations = _violations(problem, plan)

        total = len(plan.instances) + len(plan.pooled)
        notes = [f"has no routes, so routes were fitted to its {counted(total, 'instance')}. Yours may differ."]
        if absent := _positions_without_instance(problem, plan):
            notes.append(f"lists no instance of {listed(absent)}.")
        if plan.rejected:
            rate = sum(problem.demand[name].rate for name in plan.rejected)
            notes.append(f"gives no route to {counted(len(plan.rejected), 'demand')} of {rate:,.0f} Mbit/s in all.")
        if violations:
            shown = "; ".join(violations[:_VIOLATIONS_SHOWN])
            if len(violations) > _VIOLATIONS_SHOWN:
                shown += f"; and {len(violations) - _VIOLATIONS_SHOWN:,} more"
            notes.append(f"breaks a limit or a rule today: {shown}. Planning starts from it.")
        return FittedPlan(plan, violations, (*self.notices, *(f"{self.name}: {note}" for note in notes)))


def is_running_table(path: str | Path) -> bool:
    """Say whether a file's name is that of a table of instances, and not of a plan."""
    return Path(path).name.lower().removesuffix(".gz").endswith(_TABLES)


def read_running(path: str | Path, infrastructure: Infrastructure | Problem) -> RunningTable:
    """Read the table of what runs today.

    Args:
        path: A table with the columns service, function and server, and optionally count.
        infrastructure: Or a problem. It has the services and servers that the table names.

    Raises:
        PlacementError: If the table cannot be read, or names something that does not exist.
    """
    problem = infrastructure.problem() if isinstance(infrastructure, Infrastructure) else infrastructure
    sheet = running_sheet(path)
    instances = _read_instances(sheet, problem)
    return RunningTable(Path(path).name, instances, sheet.source.notices)


def write_running(problem: Problem, plan: Plan, path: str | Path) -> None:
    """Write a plan's instances as the table that `read_running` reads.

    Args:
        problem: Gives the names of the functions.
        plan: Each of its instances gets a row, standby ones too. A pooled instance belongs to no service.
        path: Of the CSV file.
    """
    rows = [
        (service, _labels(problem.service[service])[position], server)
        for service, position, server in sorted(plan.instances)
    ]
    rows += [("", instance.function, instance.server) for instance in plan.pooled]
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_REQUIRED)
        writer.writerows(map(escape_cell, row) for row in rows)


def running_sheet(path: str | Path) -> Sheet:
    """Open a table of instances, without the rows that are not in service."""
    sheet = in_service(read_sheet(path, "running", _REQUIRED, _OPTIONAL, may_be_empty=True), "instance")
    sheet.note_ignored(sheet.others())
    return sheet


def _read_instances(sheet: Sheet, problem: Problem) -> Plan:
    """Return the table's instances as a plan in which all stand by, since none has a route yet."""
    services = Names("service", problem.service)
    servers = Names("server", problem.network.server)
    pools = Names("pooled function", problem.pools)
    own: Counter[Instance] = Counter()
    pooled: Counter[PoolSite] = Counter()

    for row, count in zip(sheet.rows, _read_counts(sheet), strict=True):
        place = sheet.place(row)
        function = sheet.filled(row, "function")
        hosts = _read_hosts(sheet, row, servers)
        if pools.find(function):
            function = pools.require(function, sheet.source, place)
            pooled.update({(function, host): count for host in hosts})
        else:
            service = problem.service[services.require(sheet.filled(row, "service"), sheet.source, place)]
            position = _read_position(sheet, row, service)
            own.update({Instance(service.id, position, host): count for host in hosts})
        if pooled.total() > _MOST_POOLED:
            raise sheet.error(row, f"has more than the limit of {_MOST_POOLED:,} pooled instances. Check the counts.")

    repeated = [f"{problem.label(instance.slot)} on {instance.server}" for instance, count in own.items() if count > 1]
    if repeated:
        sheet.source.note(f"took the copies of a function on one server for one instance: {listed(repeated, 3)}.")
    return Plan.serving(problem, (), +pooled, standby=+own)  # The plus drops the counts of 0.


def _read_hosts(sheet: Sheet, row: Row, servers: Names) -> list[str]:
    """Read a row's server, or its list of servers."""
    cell = sheet.filled(row, "server")
    written = [cell]
    if not servers.find(cell):
        written = list(names_at(sheet, row, "server") or written)
    return [servers.require(name, sheet.source, sheet.place(row)) for name in written]


def _read_counts(sheet: Sheet) -> list[int]:
    """Read each row's number of instances, which is 1 unless it is given."""
    if "count" not in sheet.columns:
        return [1] * len(sheet.rows)
    position = sheet.columns["count"]
    counts = []
    for row, count in zip(sheet.rows, numbers_in(sheet, position, sheet.decimal([position])), strict=True):
        if count is not None and not count.is_integer():
            raise sheet.error(row, f"the {sheet.titles[position]} is {count:g}. Give a whole number.")
        counts.append(1 if count is None else int(count))
    return counts


def _read_position(sheet: Sheet, row: Row, service: Service) -> int:
    """Find the position in a service's chain that a row's function stands for."""
    labels = _labels(service)
    known = Names(f"function of {service.id} called", labels)
    return labels.index(known.require(sheet.cell(row, "function"), sheet.source, sheet.place(row)))


def _labels(service: Service) -> list[str]:
    """Name each position of a chain. Its second `fw` is `fw#2`."""
    visits = [service.chain[: position + 1].count(name) for position, name in enumerate(service.chain)]
    return [name if visit == 1 else f"{name}#{visit}" for name, visit in zip(service.chain, visits, strict=True)]


def _positions_without_instance(problem: Problem, plan: Plan) -> list[str]:
    """Name the positions that neither an instance of their own nor a pool serves."""
    pooled = {function for function, _ in plan.pool_sizes}
    absent = []
    for service in problem.services:
        for position, function in enumerate(service.chain):
            if (service.id, position) not in plan.hosts and function not in pooled:
                absent.append(problem.label((service.id, position)))
    return absent


def _violations(problem: Problem, plan: Plan) -> tuple[str, ...]:
    """List the limits and rules that a plan breaks, but for `survive`.

    The checker refuses a whole plan with a function on a server that may not run it, so those are listed here.
    """
    network = problem.network
    hosted = [(problem.function_at(instance.slot).id, instance.server) for instance in plan.instances]
    hosted += plan.pool_sizes
    barred = [f"server {server} may not run {name}" for name, server in hosted if not network.server[server].runs(name)]

    open_servers = tuple(replace(server, functions=None) for server in network.servers)
    lenient = without_survive(replace(problem, network=replace(network, servers=open_servers)))
    return (*dict.fromkeys(barred), *check(lenient, plan, plan).faults)
