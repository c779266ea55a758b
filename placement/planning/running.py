"""The table of what runs today: which function of which service is on which server."""

import csv
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from placement.model.checker import check
from placement.model.plan import Instance, Plan, PoolSite
from placement.model.problem import Problem, without_survive
from placement.model.service import Service
from placement.planning.fitting import fit_routes
from placement.reading.columns import names_at, numbers_in, read_sheet
from placement.reading.names import Names, counted, listed
from placement.reading.rows import Row, as_text
from placement.reading.sheet import Sheet
from placement.reading.status import in_service

_REQUIRED = {
    "service": ("service name", "service id", "chain"),
    "function": ("function name", "network function", "vnf", "cnf", "nf"),
    "server": ("server name", "server id", "servers", "hostname", "host"),
}
_OPTIONAL = {"count": ("instances", "replicas")}
_MOST_POOLED = 100_000  # instances in all
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True, slots=True)
class RunningTable:
    plan: Plan
    faults: tuple[str, ...]  # the limits and rules that it breaks at the problem's rates
    notices: tuple[str, ...]  # what was assumed, and the faults in short


def is_running_table(path: str | Path) -> bool:
    """Whether the name is that of a table, and not of a plan file."""
    return Path(path).name.lower().removesuffix(".gz").endswith(_TABLES)


def read_running(path: str | Path, problem: Problem, *, seed: int = 0) -> RunningTable:
    """A plan with exactly the table's instances, and routes fitted to them at the problem's rates."""
    sheet = running_sheet(path)
    plan = fit_routes(problem, _instances(sheet, problem), seed=seed)
    source = sheet.source
    total = len(plan.instances) + len(plan.pooled)
    source.note(f"has no routes, so routes were fitted to its {counted(total, 'instance')}. Yours may differ.")
    absent = [
        problem.label((service.id, position))
        for service in problem.services
        for position, function in enumerate(service.chain)
        if (service.id, position) not in plan.hosts and all(function != pooled for pooled, _ in plan.pool_sizes)
    ]
    if absent:
        source.note(f"lists no instance of {listed(absent)}.")
    if plan.rejected:
        rate = sum(problem.demand[name].rate for name in plan.rejected)
        source.note(f"gives no route to {counted(len(plan.rejected), 'demand')} of {rate:,.0f} Mbit/s in all.")
    faults = _faults(problem, plan)
    if faults:
        more = f"; and {len(faults) - 5:,} more" if len(faults) > 5 else ""
        source.note(f"breaks a limit or a rule today: {'; '.join(faults[:5])}{more}. Planning starts from it.")
    return RunningTable(plan, faults, source.notices)


def write_running(problem: Problem, plan: Plan, path: str | Path) -> None:
    """One row for each instance, standby ones too. A pooled instance belongs to no service."""
    rows = [
        (service, _labels(problem.service[service])[position], server)
        for service, position, server in sorted(plan.instances)
    ]
    rows += [("", instance.function, instance.server) for instance in plan.pooled]
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([_REQUIRED, *(map(as_text, row) for row in rows)])


def running_sheet(path: str | Path) -> Sheet:
    sheet = in_service(read_sheet(path, "running", _REQUIRED, _OPTIONAL, may_be_empty=True), "instance")
    sheet.note_ignored(sheet.others())
    return sheet


def _instances(sheet: Sheet, problem: Problem) -> Plan:
    """All on standby, since none has a route yet."""
    services = Names("service", problem.service)
    servers = Names("server", problem.network.server)
    pools = Names("pooled function", problem.pools)
    own: Counter[Instance] = Counter()
    pooled: Counter[PoolSite] = Counter()
    for row, count in zip(sheet.rows, _counts(sheet), strict=True):
        place = sheet.place(row)
        function = sheet.filled(row, "function")
        cell = sheet.filled(row, "server")
        written = [cell] if servers.find(cell) else names_at(sheet, row, "server") or [cell]
        hosts = [servers.require(name, sheet.source, place) for name in written]
        if pools.find(function):
            pooled.update({(pools.require(function, sheet.source, place), host): count for host in hosts})
        else:
            service = problem.service[services.require(sheet.filled(row, "service"), sheet.source, place)]
            position = _position(sheet, row, service)
            own.update({Instance(service.id, position, host): count for host in hosts})
        if pooled.total() > _MOST_POOLED:
            raise sheet.error(row, f"has more than the limit of {_MOST_POOLED:,} pooled instances. Check the counts.")
    if repeated := [f"{problem.label(item.slot)} on {item.server}" for item, count in own.items() if count > 1]:
        sheet.source.note(f"took the copies of a function on one server for one instance: {listed(repeated, 3)}.")
    return Plan.serving(problem, (), +pooled, standby=+own)


def _counts(sheet: Sheet) -> list[int]:
    if "count" not in sheet.columns:
        return [1] * len(sheet.rows)
    position = sheet.columns["count"]
    counts = []
    for row, count in zip(sheet.rows, numbers_in(sheet, position, sheet.decimal([position])), strict=True):
        if count is not None and not count.is_integer():
            raise sheet.error(row, f"the {sheet.titles[position]} is {count:g}. Give a whole number.")
        counts.append(1 if count is None else int(count))
    return counts


def _position(sheet: Sheet, row: Row, service: Service) -> int:
    labels = _labels(service)
    label = Names(f"function of {service.id} called", labels).require(
        sheet.cell(row, "function"), sheet.source, sheet.place(row)
    )
    return labels.index(label)


def _labels(service: Service) -> list[str]:
    """A chain's second `fw` is `fw#2`."""
    visits = [service.chain[: position + 1].count(name) for position, name in enumerate(service.chain)]
    return [name if visit == 1 else f"{name}#{visit}" for name, visit in zip(service.chain, visits, strict=True)]


def _faults(problem: Problem, plan: Plan) -> tuple[str, ...]:
    """The checker refuses a function on a server that may not run it, so that is listed apart."""
    network = problem.network
    hosted = [(problem.function_at(item.slot).id, item.server) for item in plan.instances] + list(plan.pool_sizes)
    barred = [f"server {server} may not run {name}" for name, server in hosted if not network.server[server].runs(name)]
    servers = tuple(replace(server, functions=None) for server in network.servers)
    lenient = without_survive(replace(problem, network=replace(network, servers=servers)))
    return (*dict.fromkeys(barred), *check(lenient, plan, plan).faults)
