"""The published tables that hold load, and how to tell them apart without a header."""

import re
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Schema:
    """Fields are given by position, from 0."""

    year: int
    name: str
    fields: int
    pattern: str  # how a row begins
    time: int  # seconds since the trace began
    metrics: Mapping[str, int | None]  # the first is the default; None counts rows
    machine: int | None = None
    container: int | None = None
    arrivals: bool = False  # a row is work that arrives, not a measurement

    def __str__(self) -> str:
        return f"{self.year} {self.name} table"


_NUMBERS, _STATUS = r"[-+\d.eE,]+$", r"(-?\d*,){5}[A-Za-z]+,"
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

# The whole cluster's means have a header and no times.
MEAN_COLUMNS = {
    "cpu": "cpu_util_percent",
    "memory": "mem_util_percent",
    "net_in": "net_in",
    "net_out": "net_out",
    "disk": "disk_io_percent",
}


def recognise(row: str) -> Schema | None:
    """The table that this line is a row of.

    >>> print(recognise("m_1,600,41,92,,,43.04,33.08,5"))
    2018 machine_usage table
    """
    fits = (schema for schema in SCHEMAS if schema.fields == row.count(",") + 1 and re.match(schema.pattern, row))
    return next(fits, None)
