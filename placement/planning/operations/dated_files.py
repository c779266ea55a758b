"""Reading the tables that have dates: of maintenance, and of the price and carbon intensity of electricity."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from forecasting.files.cells import names_at, numbers_in, times_by_row
from forecasting.files.decimals import is_blank
from forecasting.files.names import Names, split_remark
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet
from placement.errors import PlacementError
from placement.model.network import Network
from placement.networks.inventory import NODE_TITLES, read_sheet
from placement.planning.operations.calendar import Maintenance
from placement.planning.operations.electricity import ANY_SITE, Electricity, Rate

_MAINTENANCE = {"server": ("servers", "hostname", "host", "device"), "start": ("from",), "end": ("until", "to")}
_TIME = {"time": ("ds", "timestamp", "datetime", "date", "start")}
_ELECTRICITY = {"node": NODE_TITLES, "price": (), "carbon": ("carbon intensity", "co2", "intensity")}
_KWH_IN = {"kwh": 1.0, "mwh": 1000.0}
_GRAMS_IN = {"g": 1.0, "kg": 1e3, "t": 1e6}
_CENTS = ("c", "ct", "cent", "cents", "p", "rp")


def read_maintenance(path: str | Path, network: Network) -> tuple[Maintenance, ...]:
    """Read a table of the times in which servers must run nothing.

    Args:
        path: A CSV or xlsx file with the columns `server`, `start` and `end`. A site's name stands for its servers.
        network: Has the servers and sites.

    Raises:
        PlacementError: If the file cannot be read, or names a server that does not exist.
    """
    sheet = read_sheet(path, "maintenance", _MAINTENANCE, may_be_empty=True)
    for row in sheet.rows:
        for column in _MAINTENANCE:
            sheet.filled(row, column)
    starts = times_by_row(sheet, sheet.rows, "start")
    ends = times_by_row(sheet, sheet.rows, "end", are_ends=True)

    found = []
    known = Names("server", dict.fromkeys([*network.server, *(server.node for server in network.servers)]))
    for row in sheet.rows:
        for written in names_at(sheet, row, "server"):
            name = known.require(written, sheet.source, sheet.place(row))
            servers = [network.server[name]] if name in network.server else network.servers_at[name]
            try:
                found += [Maintenance(server.id, starts[row.number], ends[row.number]) for server in servers]
            except PlacementError as error:
                raise sheet.error(row, str(error)) from None
    return tuple(found)


def read_electricity(path: str | Path, nodes: Iterable[str]) -> Electricity:
    """Read the price and the carbon intensity of electricity over time.

    Args:
        path: A CSV or xlsx file with the column `time`, and `price`, `carbon` or both. A column `site` is optional, and
            a blank there is any other site. Values are for a kWh, and carbon is in grams, unless a title gives another
            unit, as in `price (EUR/MWh)`.
        nodes: The network's nodes, to which the sites are matched.

    Raises:
        PlacementError: If the file cannot be read, or names a site that does not exist.
    """
    sheet = read_sheet(path, "prices", _TIME, _ELECTRICITY)
    if "price" not in sheet.columns and "carbon" not in sheet.columns:
        raise sheet.error(sheet.header, "has no column price or carbon. Add one.")
    if unknown := sheet.others():
        raise sheet.error(
            sheet.header, f"has the unknown column {sheet.label(unknown[0])}. Use time, site, price, carbon."
        )

    times = times_by_row(sheet, sheet.rows, "time")
    known = Names("node", nodes)
    sites = [_site_at(sheet, row, known) for row in sheet.rows]
    series = {column: _series_by_site(sheet, column, sites, times) for column in ("price", "carbon")}
    return Electricity(series["price"], series["carbon"])


def _site_at(sheet: Sheet, row: Row, known: Names) -> str:
    cell = sheet.cell(row, "node")
    return ANY_SITE if is_blank(cell) or cell == ANY_SITE else known.require(cell, sheet.source, sheet.place(row))


def _series_by_site(sheet: Sheet, column: str, sites: list[str], times: dict[int, pd.Timestamp]) -> dict[str, Rate]:
    """Return a column's values for each site, by time. Those of one time, as when a clock repeats, are averaged."""
    if column not in sheet.columns:
        return {}
    position = sheet.columns[column]
    scale = _scale_of(sheet, column)
    numbers = numbers_in(sheet, position, sheet.decimal([position]), signed=column == "price")

    points = defaultdict(list)
    for row, site, number in zip(sheet.rows, sites, numbers, strict=True):
        if number is not None:
            if any(letter.isalpha() for letter in row.cells[position].lower().replace("e", "")):
                raise sheet.error(row, f"the {column} has a unit in its cell. Move it to the title, in brackets.")
            points[site].append((times[row.number], number * scale))
    return {site: pd.DataFrame(own).groupby(0)[1].mean() for site, own in points.items()}


def _scale_of(sheet: Sheet, column: str) -> float:
    """Return what turns a column's numbers into money or grams for a kWh, by the unit in its title."""
    title = sheet.titles[sheet.columns[column]]
    unit = split_remark(title)[1].lower().replace(" per ", "/").replace(" ", "")
    if not unit:
        return 1.0
    amount, _, energy = unit.rpartition("/")
    size = 0.01 if amount in _CENTS else 1.0
    if column == "carbon":
        size = _GRAMS_IN.get(amount.partition("co")[0], 0.0)
    if energy not in _KWH_IN or not size:
        example = "g/kWh" if column == "carbon" else "EUR/kWh or EUR/MWh"
        raise sheet.error(sheet.header, f'the unit of "{title}" is not known. Give {example}, or the like.')
    return size / _KWH_IN[energy]
