"""The tables of a replay. Money, hours and traffic each have columns of their own, with the unit in the title."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import pandas as pd

from pipelines.reports.page import PageTable
from placement import Replay
from placement.wording import money, number, rate_unit, small_percent


class _Column(NamedTuple):
    """One of a policy's figures in a table."""

    title: str
    kind: Literal["money", "count", "hours", "time steps", "traffic", "share", "delay"]
    always: bool = False  # Otherwise it is left out where every policy has 0.


_OVERVIEW = {
    "total_cost": _Column("Total", "money", always=True),
    "spent": _Column("Spent", "money", always=True),
    "penalty": _Column("Penalty", "money"),
    "steps": _Column("Change steps", "count", always=True),
    "violations": _Column("Overloaded", "time steps", always=True),
    "rule_hours": _Column("Rule broken", "hours"),
    "outside_windows": _Column("Outside windows", "time steps"),
    "overload": _Column("Lost", "traffic", always=True),
    "lost_share": _Column("Share lost", "share"),
}
_DETAILS = {
    "running_cost": _Column("Running", "money"),
    "electricity_cost": _Column("Electricity", "money"),
    "electricity_cost_always_on": _Column("Electricity always on", "money"),
    "kwh": _Column("kWh", "count"),
    "kwh_always_on": _Column("kWh always on", "count"),
    "co2_kg": _Column("kg of CO₂", "count"),
    "co2_kg_always_on": _Column("kg of CO₂ always on", "count"),
    "deployment_cost": _Column("Deployment", "money"),
    "relocation_cost": _Column("Relocation", "money"),
    "planned_moves": _Column("Planned moves", "count", always=True),
    "forced_moves": _Column("Forced moves", "count", always=True),
    "starts": _Column("Starts", "count"),
    "stops": _Column("Stops", "count"),
    "reroutes": _Column("Reroutes", "count"),
    "deployments": _Column("Pool starts", "count"),
    "replica_hours": _Column("Replicas", "hours"),
    "cloud_hours": _Column("In the cloud", "hours"),
    "delay": _Column("Delay", "delay", always=True),
    "reward": _Column("Fullest link free", "share"),
}


@dataclass(frozen=True)
class ReplayTables:
    """Writes a replay's figures as tables, with a row for each policy. The cheapest is first."""

    replay: Replay

    def overview(self) -> PageTable:
        """Return what each policy costs, how much it changes, and what goes wrong under it."""
        return self._table(_OVERVIEW)

    def details(self) -> PageTable:
        """Return what lies behind each policy's bill."""
        return self._table(_DETAILS)

    def savings(self) -> PageTable:
        """Return what each policy saves against `static`, in money not spent and in all, with the interval."""
        rows = []
        for policy in self._means.index.drop("static"):
            saving = self.replay.saving(policy)
            interval = " to ".join(money(end, None) for end in saving.interval or ()) or "n/a"
            amounts = (saving.amount - saving.penalty, saving.penalty, saving.amount)
            rows.append((policy, *(money(amount, None) for amount in amounts), interval))
        titles = ("Spending saved", "Penalty saved", "Saving", "95% interval")
        return PageTable(("Policy", *map(self.in_money, titles)), rows, whole="policies.csv")

    def in_money(self, title: str) -> str:
        """Add the currency to the title of a column or a chart, if there is one."""
        return f"{title}, {self.replay.currency}" if self.replay.currency else title

    @cached_property
    def _means(self) -> pd.DataFrame:
        return self.replay.to_frame()

    def _table(self, columns: Mapping[str, _Column]) -> PageTable:
        shown = {key: column for key, column in columns.items() if column.always or self._means[key].any()}
        titles, cells = zip(*(self._written(column, self._means[key]) for key, column in shown.items()), strict=True)
        return PageTable(("Policy", *titles), list(zip(self._means.index, *cells, strict=True)), whole="policies.csv")

    def _written(self, column: _Column, values: pd.Series) -> tuple[str, list[str]]:
        """Return a column's title with its unit, and its cells."""
        match column.kind:
            case "money":
                return self.in_money(column.title), [money(value, None) for value in values]
            case "share":
                return column.title, [small_percent(value) for value in values]
            case "traffic":
                unit = rate_unit(values.max())
                return f"{column.title}, {unit.name} × h", [number(value) for value in values / unit.size]
            case "time steps":
                return f"{column.title}, h", [number(value) for value in values * self.replay.step_hours]
        ending = {"count": "", "hours": ", h", "delay": ", ms"}[column.kind]
        return f"{column.title}{ending}", [number(value) for value in values]
