"""The published tables that hold load, and how to tell them apart without a header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from forecasting.errors import ForecastError
from forecasting.files.names import fold


@dataclass(frozen=True, slots=True)
class Schema:
    """Fields are given by position, from 0."""

    year: int
    name: str
    fields: int
    pattern: str  # how a row begins
    time: int | None  # seconds since the trace began
    metrics: Mapping[str, int | None]  # the first is the default; None counts rows
    machine: int | None = None
    container: int | None = None
    arrivals: bool = False  # a row is work that arrives, not a measurement

    def __str__(self) -> str:
        return f"{self.year} {self.name} table"

    def positions(self, metric: str) -> dict[str, int]:
        """Of those fields that the table has."""
        fields = {
            "time": self.time,
            "value": self.metrics[metric],
            "machine": self.machine,
            "container": self.container,
        }
        return {name: position for name, position in fields.items() if position is not None}


_NUMBERS = r"[-+\d.eE,]+$"
_STATUS = r"(-?\d*,){5}[A-Za-z]+,"
SCHEMAS = (
    Schema(2018, "machine_usage", 9, r"m_\d+,", 1, {"cpu": 2, "memory": 3, "net_in": 6, "net_out": 7, "disk": 8}, 0),
    Schema(
        2018, "container_usage", 11, r"c_\d+,m_\d+,", 2,
        {"cpu": 3, "memory": 4, "net_in": 8, "net_out": 9, "disk": 10}, machine=1, container=0,
    ),
    Schema(2018, "batch_task", 9, r"[^,]+,[\d.]*,j_\d+,", 5, {"tasks": None, "instances": 1}, arrivals=True),
    Schema(2018, "batch_instance", 14, r"ins_\d+,", 5, {"instances": None}, machine=7, arrivals=True),
    Schema(2017, "server_usage", 8, _NUMBERS, 0, {"cpu": 2, "memory": 3, "disk": 4}, machine=1),
    Schema(2017, "container_usage", 12, _NUMBERS, 0, {"cpu": 2, "memory": 3, "disk": 4}, container=1),
    Schema(2017, "batch_task", 8, _STATUS, 0, {"tasks": None, "instances": 4}, arrivals=True),
    Schema(2017, "batch_instance", 12, _STATUS, 0, {"instances": None}, machine=4, arrivals=True),
)  # fmt: skip

# The whole cluster's means have no times, and a header with these names, punctuation aside.
_MEAN_COLUMNS = {
    "cpu": "cpuutilpercent",
    "memory": "memutilpercent",
    "net_in": "netin",
    "net_out": "netout",
    "disk": "diskiopercent",
}


def recognise(lines: Sequence[str]) -> tuple[Schema, int, str]:
    """From a file's first lines: its table, the number of lines above its first row, and its separator.

    >>> print(*recognise(["m_1,600,41,92,,,43.04,33.08,5"]))
    2018 machine_usage table 0 ,
    """
    for (number, line), separator in product(enumerate(lines), ",;\t"):
        cells = [cell.strip('" \r') for cell in line.split(separator)]
        for schema in SCHEMAS:
            # A spreadsheet may have added an empty column.
            if (
                cells[schema.fields :] in ([], [""])
                and len(cells) >= schema.fields
                and re.match(schema.pattern, ",".join(cells))
            ):
                return schema, number, separator
        header = list(map(fold, cells))
        if _MEAN_COLUMNS["cpu"] in header and not {"machineid", "timestamp"}.intersection(header):
            metrics = {metric: header.index(name) for metric, name in _MEAN_COLUMNS.items() if name in header}
            return Schema(2018, "cluster mean", len(header), "", None, metrics), number + 1, separator
    raise ForecastError(
        "is not a usage or batch table of Alibaba's 2017 or 2018 trace. Give one as it was published "
        "(machine_usage.csv, say), or use data=file."
    )
