"""The table of what runs today: which function of which service is on which server, and the routes beside it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from forecasting.files import limits
from forecasting.files.cells import names_at, numbers_in
from forecasting.files.names import Names, fold
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet
from forecasting.files.source import Source
from forecasting.files.wording import counted, listed
from forecasting.files.workbook import load_workbook
from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.current_plan import usable_routes
from placement.model.plan import Instance, Plan, PoolSite
from placement.model.problem import Problem, without_survive
from placement.model.service import Service
from placement.networks.inventory import read_sheet
from placement.networks.statuses import in_service
from placement.planning.current.fitting import fit_routes
from placement.planning.current.route_table import ROUTES, RouteTable, position_labels, read_routes, write_table
from placement.planning.infrastructure import Infrastructure
from placement.wording import bit_rate

_REQUIRED = {
    "service": ("service name", "service id", "chain"),
    "function": ("function name", "network function", "vnf", "cnf", "nf"),
    "server": ("server name", "server id", "servers", "hostname", "host"),
}
_OPTIONAL = {"count": ("instances", "replicas")}
_MOST_POOLED = 100_000  # instances in all
_VIOLATIONS_SHOWN = 5
_DEMANDS_SHOWN = 10
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True, slots=True)
class FittedPlan:
    """The instances that run today, with the routes that were given, and those that were fitted to them.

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
    """The instances that run today, as a planner lists them, and the routes if a table gives them.

    Attributes:
        name: Of the file.
        instances: As a plan in which all stand by.
        notices: What the reader assumed or left out.
        routes: Those that routes.csv gives, or None if there is no such table.
    """

    name: str
    instances: Plan
    notices: tuple[str, ...]
    routes: RouteTable | None = None

    @property
    def gone_demands(self) -> tuple[str, ...]:
        """The demands that the table of routes has, and that were not among those it was read for."""
        return self.routes.gone if self.routes else ()

    def fit_routes(self, problem: Problem, *, seed: int = 0) -> FittedPlan:
        """Keep the routes that were given, and search for those of the other demands, at the rates of a problem.

        The new routes pass only these instances. They keep the limits where they can, and break them where they must.
        """
        given = self.routes or RouteTable("", (), ())
        known = usable_routes(problem, Plan(given.routes), self.instances.pool_sizes)
        plan = fit_routes(problem, self.instances, known=known, unserved=given.unserved, seed=seed)
        violations = _violations(problem, plan)

        notices = list(self.notices)
        notes = []
        if self.routes is None:
            total = counted(len(plan.instances) + len(plan.pooled), "instance")
            notes.append(f"has no routes, so routes were fitted to its {total}. Yours may differ.")
        else:
            notices += _describe_origins(self.routes, {route.demand for route in known}, plan)
        if absent := _positions_without_instance(problem, plan):
            notes.append(f"lists no instance of {listed(absent)}.")
        if plan.rejected:
            rate = sum(problem.demand[name].rate for name in plan.rejected)
            notes.append(f"gives no route to {counted(len(plan.rejected), 'demand')} of {bit_rate(rate)} in all.")
        if violations:
            shown = "; ".join(violations[:_VIOLATIONS_SHOWN])
            if len(violations) > _VIOLATIONS_SHOWN:
                shown += f"; and {len(violations) - _VIOLATIONS_SHOWN:,} more"
            notes.append(f"breaks a limit or a rule today: {shown}. Planning starts from it.")
        return FittedPlan(plan, violations, (*notices, *(f"{self.name}: {note}" for note in notes)))


def _describe_origins(table: RouteTable, given: Collection[str], plan: Plan) -> list[str]:
    """Say how many demands have the table's routes, and name those that have none or fitted ones."""
    notes = [f"gives today's routes of {counted(len(given), 'demand')}."]
    if table.unserved:
        notes.append(f"gives a share of 0 to {listed(table.unserved, _DEMANDS_SHOWN)}, which is read as not served.")
    if fitted := [name for name in plan.routes_of if name not in given]:
        names = listed(fitted, _DEMANDS_SHOWN)
        notes.append(f"has no usable route for {names}, so only those routes were fitted. Yours may differ.")
    return [f"{table.name}: {note}" for note in notes]


def is_running_table(path: str | Path) -> bool:
    """Say whether a file's name is that of a table of instances, and not of a plan."""
    return Path(path).name.lower().removesuffix(".gz").endswith(_TABLES)


def read_running(path: str | Path, infrastructure: Infrastructure | Problem) -> RunningTable:
    """Read the table of what runs today, with its routes if they are given.

    They are on the sheet "routes" of the same workbook, or else in routes.csv or routes.xlsx in the same folder.

    Args:
        path: A table with the columns service, function and server, and optionally count. Pools need no service.
        infrastructure: Or a problem. It has the services and servers that the table names.
            Instances on an infrastructure's servers that are out of service are taken as lost.

    Raises:
        PlacementError: If a table cannot be read, or that of the instances names something that does not exist.
    """
    problem = infrastructure.problem() if isinstance(infrastructure, Infrastructure) else infrastructure
    sheet = running_sheet(path, needs_service=not problem.pools)
    out_of_service = infrastructure.out_of_service if isinstance(infrastructure, Infrastructure) else ()
    instances = _read_instances(sheet, problem, out_of_service)
    source = _routes_beside(sheet)
    if source is None:
        return RunningTable(Path(path).name, instances, sheet.source.notices)

    routes = read_routes(source, problem, instances)
    notices = dict.fromkeys((*sheet.source.notices, *source.notices))
    if routes is not None and source.path == sheet.source.path:  # Each reader says that it left out the other's sheet.
        both = f"{routes.name}: read the sheets {sheet.tab} and {ROUTES}."
        notices = dict.fromkeys(both if ": read the sheet " in notice else notice for notice in notices)
    return RunningTable(Path(path).name, instances, tuple(notices), routes)


def _routes_beside(sheet: Sheet) -> Source | None:
    """Open the file that has the routes for a table of instances, or return None if there is none."""
    source = sheet.source
    if source.workbook:
        tabs = load_workbook(source.workbook, limits.MAX_SOURCE_BYTES, limits.MAX_SOURCE_CELLS).sheets
        if ROUTES in map(fold, tabs):
            return replace(source, notes=[], respelled={}, readings={})

    beside = {path.name.lower(): path for path in sorted(source.path.parent.glob("*")) if path != source.path}
    for name in (f"{ROUTES}{suffix}{packing}" for suffix in _TABLES for packing in ("", ".gz")):
        if name in beside:
            return Source.open(beside[name], PlacementError)
    return None


def write_running(problem: Problem, plan: Plan, path: str | Path) -> None:
    """Write a plan's instances as the table that `read_running` reads.

    Args:
        problem: Gives the names of the functions.
        plan: Each of its instances gets a row, standby ones too. A pool belongs to no service, and its instances on
            one server share a row. Only then is there a column for their count.
        path: Of the CSV file.
    """
    rows = [
        (service, position_labels(problem.service[service])[position], server)
        for service, position, server in sorted(plan.instances)
    ]
    if not plan.pooled:
        write_table(path, _REQUIRED, rows)
        return
    with_counts = [(*row, "1") for row in rows]
    with_counts += [("", function, server, str(size)) for (function, server), size in sorted(plan.pool_sizes.items())]
    write_table(path, [*_REQUIRED, "count"], with_counts)


def running_sheet(path: str | Path, *, needs_service: bool) -> Sheet:
    """Open a table of instances, without the rows that are not in service."""
    required = {column: titles for column, titles in _REQUIRED.items() if needs_service or column != "service"}
    sheet = in_service(read_sheet(path, "running", required, _REQUIRED | _OPTIONAL, may_be_empty=True), "instance")
    sheet.note_ignored(sheet.others())
    return sheet


def _read_instances(sheet: Sheet, problem: Problem, out_of_service: Collection[str]) -> Plan:
    """Return the table's instances as a plan in which all stand by, since none has a route yet."""
    services = Names("service", problem.service)
    gone = [name for name in out_of_service if name not in problem.network.server]
    servers = Names("server", [*problem.network.server, *gone])
    lost: dict[str, None] = {}
    pools = Names("pooled function", problem.pools)
    own: Counter[Instance] = Counter()
    pooled: Counter[PoolSite] = Counter()

    for row, count in zip(sheet.rows, _read_counts(sheet), strict=True):
        place = sheet.place(row)
        function = sheet.filled(row, "function")
        listed_hosts = _read_hosts(sheet, row, servers)
        hosts = [host for host in listed_hosts if host in problem.network.server]
        lost |= dict.fromkeys(host for host in listed_hosts if host not in hosts)
        if pools.find(function):
            function = pools.require(function, sheet.source, place)
            pooled.update({(function, host): count for host in hosts})
        else:
            service = problem.service[services.require(sheet.filled(row, "service"), sheet.source, place)]
            position = _read_position(sheet, row, service)
            own.update({Instance(service.id, position, host): count for host in hosts})
        if pooled.total() > _MOST_POOLED:
            raise sheet.error(row, f"has more than the limit of {_MOST_POOLED:,} pooled instances. Check the counts.")

    if lost:
        sheet.source.note(f"took all on {listed(lost)} as lost, being out of service. Stop what still runs there.")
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
    labels = position_labels(service)
    known = Names(f"function of {service.id} called", labels)
    return labels.index(known.require(sheet.cell(row, "function"), sheet.source, sheet.place(row)))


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
