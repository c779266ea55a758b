"""The table of today's routes: which servers or sites each demand passes, on which path, and with which share."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import isclose
from pathlib import Path

from forecasting.files.decimals import is_blank, number_and_unit
from forecasting.files.names import SOURCES, TARGETS, Names, fold
from forecasting.files.rows import Row, escape_cell
from forecasting.files.series_names import reordered
from forecasting.files.sheet import Sheet, find_titled_sheet, title_key
from forecasting.files.source import Source
from forecasting.files.wording import counted, listed, suggestion
from placement.model.checker import route_violation
from placement.model.limit import SLACK
from placement.model.network import Walk
from placement.model.plan import Plan, Route, pool_counts, with_whole_shares
from placement.model.problem import Problem
from placement.model.service import Demand, Service
from placement.networks.exits import exit_nodes
from placement.networks.statuses import in_service
from placement.planning.current.route_text import (
    BETWEEN_LEGS,
    BETWEEN_NAMES,
    cut_into_legs,
    default_legs,
    names_in,
    path_text,
)

ROUTES = "routes"  # the name of the file, or of the sheet

_DEMAND_TITLES = ("demand name", "demand id", "series", "unique_id", "flow")
_HOST_TITLES = ("servers", "server", "hosts", "host", "hostname", "via", "through", "sites", "site")
_OPTIONAL = {
    "source": SOURCES,
    "target": (*TARGETS, "exit"),
    "service": ("service name", "service id", "chain"),
    "path": ("nodes", "route"),
    "share": ("shares", "weight", "weights", "percent", "percentage", "fraction"),
}
_WRITTEN = ("demand", "service", "share", "servers", "path")
_REASONS_SHOWN = 3


@dataclass(frozen=True, slots=True)
class RouteTable:
    """The routes that a table gives, as far as they lead through instances that run.

    Attributes:
        name: Of the file.
        routes: Each demand's shares add up to 1.
        unserved: The demands to which the table gives a share of 0.
        gone: The demands that it routes and that the problem does not have.
    """

    name: str
    routes: tuple[Route, ...]
    unserved: tuple[str, ...]
    gone: tuple[str, ...] = ()


def write_routes(problem: Problem, plan: Plan, path: str | Path) -> None:
    """Write a plan's routes as the table that `read_running` reads beside that of the instances.

    Args:
        problem: The problem that the plan answers.
        plan: Each of its routes gets a row, and each demand that it rejects one with a share of 0.
        path: Of the CSV file. Name it routes.csv.
    """
    exits = exit_nodes(problem.network)
    rows = []
    for route in plan.routes:
        share = "1" if route.share == 1 else repr(float(route.share))
        hosts = BETWEEN_NAMES.join(route.servers)
        rows.append((route.demand, route.service, share, hosts, path_text(problem, route, exits)))
    rows += [(name, problem.service_of[name].id, "0", "", "") for name in plan.rejected]
    write_table(path, _WRITTEN, rows)


def write_table(path: str | Path, header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    """Write a CSV file whose names stay text in a spreadsheet, and come back unchanged through the readers."""
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(escape_cell, row) for row in rows)


def position_labels(service: Service) -> list[str]:
    """Name each position of a chain. Its second `fw` is `fw#2`."""
    visits = [service.chain[: position + 1].count(name) for position, name in enumerate(service.chain)]
    return [name if visit == 1 else f"{name}#{visit}" for name, visit in zip(service.chain, visits, strict=True)]


def read_routes(source: Source, problem: Problem, running: Plan) -> RouteTable | None:
    """Read a table of routes through the instances of `running`. What is left out is added to the source's notes.

    Demands, servers and links come and go, so a row that names one which is gone is left out, and is no error.

    Returns:
        The routes, or None if the file has no such table.

    Raises:
        PlacementError: If a row cannot be understood.
    """
    labels = dict.fromkeys(label for service in problem.services for label in position_labels(service))
    for column, titles in (("demand", _DEMAND_TITLES), ("source", SOURCES)):
        required = {column: titles, "servers": (*_HOST_TITLES, *labels)}
        if sheet := find_titled_sheet(source, ROUTES, required, _OPTIONAL, may_be_empty=True):
            return _RouteReader(in_service(sheet, "route"), problem, running, labels).read()
    source.note("has no header with the columns demand and servers, so no routes were read from it.")
    return None


class _UnusableRowError(Exception):
    """A row is well formed, but is no route through what exists and runs. The message says why."""


class _RouteReader:
    """Turns the rows of a sheet into routes."""

    def __init__(self, sheet: Sheet, problem: Problem, running: Plan, labels: Iterable[str]) -> None:
        self._sheet = sheet
        self._problem = problem
        self._exits = exit_nodes(problem.network)
        self._known = {
            "demand": problem.demand,
            "service": problem.service,
            "server": problem.network.server,
            "site": problem.network.node,
        }
        self._names = {kind: Names(kind, known) for kind, known in self._known.items()}
        self._own_hosts = running.hosts
        self._pool_hosts: dict[str, list[str]] = defaultdict(list)
        for function, host in pool_counts(problem, running.pool_sizes):
            self._pool_hosts[function].append(host)

        self._left_out: list[str] = []
        self._gone: list[str] = []
        self._new_paths: list[str] = []
        self._lists_hosts = title_key(sheet.titles[sheet.columns["servers"]]) in _HOST_TITLES
        self._function_columns = self._find_function_columns(labels)
        self._decimal = sheet.decimal([sheet.columns["share"]]) if "share" in sheet.columns else None

    def read(self) -> RouteTable:
        """Return the table's routes, and note what was left out or assumed."""
        rows_of: dict[str, list[Row]] = defaultdict(list)
        for row in self._sheet.rows:
            try:
                rows_of[self._demand(row).id].append(row)
            except _UnusableRowError as reason:
                self._leave_out(row, reason)

        routes = []
        unserved = []
        for name, rows in rows_of.items():
            shares = self._shares(name, rows)
            if any(shares):
                routes += self._routes(self._problem.demand[name], rows, shares)
            else:
                unserved.append(name)

        source = self._sheet.source
        if self._left_out:
            reasons = " ".join(self._left_out[:_REASONS_SHOWN])
            source.note(f"left out {counted(len(self._left_out), 'route')}. {reasons}")
        if self._new_paths:
            places = listed(self._new_paths, _REASONS_SHOWN)
            source.note(f"took the quickest path where the given one does not lead through the servers: {places}.")
        return RouteTable(source.path.name, tuple(routes), tuple(unserved), tuple(dict.fromkeys(self._gone)))

    def _find_function_columns(self, labels: Iterable[str]) -> dict[str, int]:
        """Return the position of each column that is named after a function, and note the columns that are ignored."""
        sheet = self._sheet
        if self._lists_hosts:
            sheet.note_ignored(sheet.others())
            return {}
        positions = [sheet.columns["servers"], *sheet.others()]
        by_key = {title_key(sheet.titles[position]): position for position in positions}
        columns = {label: by_key[fold(label)] for label in labels if fold(label) in by_key}
        sheet.note_ignored(position for position in positions if position not in columns.values())
        return columns

    def _leave_out(self, row: Row, reason: _UnusableRowError) -> None:
        place = self._sheet.place(row)
        self._left_out.append(f"{place[0].upper()}{place[1:]}: {reason}")

    def _name(self, kind: str, written: str, row: Row) -> str:
        """Return the demand, service, server or site that a name stands for."""
        if self._names[kind].find(written):
            return self._names[kind].require(written, self._sheet.source, self._sheet.place(row))
        is_shown = len(self._left_out) < _REASONS_SHOWN  # A suggestion is slow among thousands of names.
        hint = suggestion(written[:60], self._known[kind]) if is_shown else ""
        raise _UnusableRowError(f'there is no {kind} "{written[:60]}". {hint}')

    def _demand(self, row: Row) -> Demand:
        """Find a row's demand: by its name, or else by its ends and its service."""
        sheet = self._sheet
        problem = self._problem
        services = problem.services
        if service := sheet.cell(row, "service"):
            services = (problem.service[self._name("service", service, row)],)

        if sheet.cell(row, "demand") or "source" not in sheet.columns:
            written = sheet.filled(row, "demand")
            if not self._names["demand"].find(written):
                written = reordered([written], problem.demand).get(written, written)
            if not self._names["demand"].find(written):
                self._gone.append(written)
            name = self._name("demand", written, row)
            if service and problem.service_of[name] is not services[0]:
                raise _UnusableRowError(f"{name} is a demand of {problem.service_of[name].id}, and not of {service}.")
            return problem.demand[name]

        source = self._name("site", sheet.filled(row, "source"), row)
        found = [demand for service in services for demand in service.demands if demand.source == source]
        ends = f"from {source}"
        name = f"{source}/{services[0].id}" if service else source
        if sheet.cell(row, "target"):
            target = self._name("site", sheet.cell(row, "target"), row)
            found = [demand for demand in found if target in (demand.target, *self._exits.get(demand.target, ()))]
            ends += f" to {target}"
            name = f"{source}>{target}"
        if not found:
            self._gone.append(name)
            raise _UnusableRowError(f"there is no such demand {ends}.")
        if len(found) > 1:
            names = listed((demand.id for demand in found), _REASONS_SHOWN)
            raise sheet.error(row, f"several demands go {ends}: {names}. Say which in a column service or demand.")
        return found[0]

    def _shares(self, demand: str, rows: Sequence[Row]) -> list[float]:
        """Return the share of each of a demand's rows. They add up to 1, unless all are 0. Blanks share evenly."""
        sheet = self._sheet
        blanks = [row for row in rows if is_blank(sheet.cell(row, "share"))]
        if len(blanks) == len(rows):
            return [1 / len(rows)] * len(rows)
        if blanks:
            raise sheet.error(blanks[0], f"lacks a share, which other routes of {demand} have. Give all or none.")

        weights = [self._weight(row) for row in rows]
        total = sum(weights)
        if not total or abs(total - 1) <= SLACK:
            return weights
        is_whole = any(isclose(total, whole, rel_tol=0.02) for whole in (1, 100))
        if not is_whole and not title_key(sheet.titles[sheet.columns["share"]]).startswith("weight"):
            sheet.source.note("took shares that do not add up to 1 or 100 for weights, and scaled them.")
        return [weight / total for weight in weights]

    def _weight(self, row: Row) -> float:
        """Read a row's share or weight, which may be a percentage."""
        cell = self._sheet.cell(row, "share")
        try:
            parts = number_and_unit(cell, self._decimal)
        except ValueError as error:
            raise self._sheet.error(row, f"the share {error}") from None
        if parts is None or parts[1] not in ("", "%"):
            raise self._sheet.error(row, f'the share "{cell[:40]}" is not a number of 0 or more. Write 0.25 or 25%.')
        number, unit = parts
        return number / 100 if unit else number

    def _routes(self, demand: Demand, rows: Sequence[Row], shares: Sequence[float]) -> list[Route]:
        """Return a demand's routes. Those that can be used take the traffic of the others, as a load balancer would."""
        by_way: dict[object, Route] = {}
        for row, share in zip(rows, shares, strict=True):
            if not share:
                continue
            try:
                route = self._route(demand, row)
            except _UnusableRowError as reason:
                self._leave_out(row, reason)
                continue
            earlier = by_way[route.way].share if route.way in by_way else 0.0
            by_way[route.way] = replace(route, share=earlier + share)

        service = self._problem.service_of[demand.id]
        routes = sorted(by_way.values(), key=lambda route: -route.share)
        if len(routes) > service.split:
            raise self._sheet.error(
                rows[-1],
                f"{demand.id} has {len(routes)} routes, and may take {service.split}. "
                f"Give the service {service.id} split: {len(routes)}, or remove a route.",
            )
        is_whole = len(routes) > 1 and abs(sum(route.share for route in routes) - 1) <= SLACK
        return routes if is_whole else with_whole_shares(routes)

    def _route(self, demand: Demand, row: Row) -> Route:
        """Return a row's route. Where its path is missing or does not fit its servers, it takes the default one."""
        problem = self._problem
        service = problem.service_of[demand.id]
        names = self._written_hosts(service, row)
        hosts = tuple(self._host(service, position, name, row) for position, name in enumerate(names))
        nodes = list(map(problem.node_of, service.chain, hosts))
        route = Route(demand.id, service.id, hosts, (), problem.pooled_positions(service))

        has_path = not is_blank(self._sheet.cell(row, "path"))
        if has_path:
            route = replace(route, legs=self._written_legs(demand, nodes, row))
            if route_violation(problem, route) is None:
                return route

        target = self._names["site"].find(self._sheet.cell(row, "target"))
        leaves_at = target if target in self._exits.get(demand.target, ()) else None
        route = replace(route, legs=default_legs(problem, demand, nodes, leaves_at))
        if not route.legs:
            raise _UnusableRowError(f"no path of {demand.id} leads through {listed(hosts)}.")
        if violation := route_violation(problem, route):
            raise _UnusableRowError(f"{violation}.")
        if has_path:
            self._new_paths.append(self._sheet.place(row))
        return route

    def _written_hosts(self, service: Service, row: Row) -> list[str]:
        """Return the name that a row gives for each position: from one list, or from a column for each function."""
        labels = position_labels(service)
        if self._lists_hosts:
            names = names_in(self._sheet.cell(row, "servers"), self._names["server"], self._names["site"])
        else:
            cells = (row.cells[self._function_columns[label]] for label in labels if label in self._function_columns)
            names = list(filter(None, cells))

        if labels and not names:
            raise _UnusableRowError("it names no server.")
        if len(names) != len(labels):
            raise self._sheet.error(
                row,
                f"names {counted(len(names), 'server')} for the {counted(len(labels), 'function')} of {service.id}. "
                f"Give a server or a site for each of {listed(labels) or 'them'}, in that order.",
            )
        return names

    def _host(self, service: Service, position: int, written: str, row: Row) -> str:
        """Return what a route calls the running instance or pool that the name of a server or a site stands for."""
        problem = self._problem
        function = service.chain[position]
        is_pooled = function in problem.pools
        running = self._pool_hosts[function] if is_pooled else self._own_hosts.get((service.id, position), [])
        label = function if is_pooled else problem.label((service.id, position))

        is_site = bool(self._names["site"].find(written))
        if is_site and (function in problem.site_pools or not self._names["server"].find(written)):
            site = self._name("site", written, row)
            place = f"at {site}"
            hosts = [host for host in running if problem.node_of(function, host) == site]
        else:
            server = self._name("server", written, row)
            place = f"on {server}"
            hosts = [host for host in running if host == problem.pool_host(function, server)]

        if not hosts:
            raise _UnusableRowError(f"no {label} runs {place}.")
        if len(hosts) > 1:
            raise _UnusableRowError(f"{label} runs on several servers {place}. Name one of {listed(hosts)}.")
        return hosts[0]

    def _written_legs(self, demand: Demand, nodes: Sequence[str], row: Row) -> tuple[Walk, ...]:
        """Read a row's path, which is one walk or lists every leg. The result need not be a route's."""
        sites = self._names["site"]
        arcs = self._problem.service_of[demand.id].graph.arcs
        texts = self._sheet.cell(row, "path").split(BETWEEN_LEGS)
        legs = [tuple(sites.find(name) or name for name in names_in(text, sites)) for text in texts]
        if len(legs) != len(arcs):
            legs = list(cut_into_legs(tuple(node for leg in legs for node in leg), nodes) or ())
        if demand.target in self._exits:
            for number, (leg, arc) in enumerate(zip(legs, arcs, strict=False)):
                if arc.head is None and demand.target not in leg:
                    legs[number] = (*leg, demand.target)
        return tuple(legs)
