"""What `replay` tells its user: on the terminal, and on its page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, label
from placement import Replay
from placement.wording import number

_COLUMNS = {
    "total_cost": "Total cost",
    "planned_moves": "Planned moves",
    "forced_moves": "Forced moves",
    "scale_ins": "Scale-ins",
    "replica_hours": "Replica hours",
    "cloud_hours": "Cloud hours",
    "overload": "Overload",
    "violations": "Steps overloaded",
    "delay": "Delay, ms",
}
_PRICE_COLUMNS = {"running_cost": "Running cost", "relocation_cost": "Relocation cost"}
_POOL_COLUMNS = {"deployment_cost": "Deployment cost", "running_cost": "Running cost", "reward": "Fullest link free"}
_POLICIES = {
    "observed": "plans for the last step's traffic.",
    "overprovisioned": "plans for a share of each demand's past peak.",
    "full_peak": "plans for each demand's past peak.",
    "recent_peak": "plans for each demand's peak of the last hours.",
    "threshold": "plans for the last step whenever something is nearly full, or everything has room.",
    "forecast_mean": "plans for the peak of each forecast.",
    "forecast_upper": "plans for the peak of each forecast's upper bound.",
    "lookahead": "plans for the least expected cost, weighing moves against the chance of overload.",
    "oracle": "knows each period's real peak in advance, but plans one period at a time. Nobody can run it.",
}
_SYMBOLS = ("circle-open", "x-open", "square-open", "triangle-up-open", "diamond-open")  # Equal points stay visible.
_LIGHT_BLUE = "#8fb6dc"


@dataclass(frozen=True)
class ReplayReport:
    """Presents a replay.

    Attributes:
        replay: How each policy fared.
        assumptions: What the files did not say.
        follow_ups: The commands that put a policy to work, for each one that `place` can run.
    """

    replay: Replay
    assumptions: Sequence[str]
    follow_ups: Mapping[str, Sequence[str]]

    @property
    def metrics(self) -> dict[str, float]:
        """Each policy's mean figures as `<policy>/<figure>`, and their intervals as `<policy>/<figure>_ci95`."""
        metrics = {}
        for ending, table in (("", self._means), ("_ci95", self.replay.intervals)):
            for (policy, figure), value in table.stack().items():
                metrics[f"{policy}/{figure}{ending}"] = float(value)
        return metrics

    def show(self) -> None:
        """Print the policies side by side, and which one won."""
        hours = [key for key in ("replica_hours", "cloud_hours") if self._means[key].any()]
        keys = ("total_cost", "planned_moves", "forced_moves", *hours, *self._price_columns, "overload", "violations")
        header = ("Policy", *(self._columns[key] for key in keys))
        terminal.table(header, self._rows(keys, with_interval=["total_cost"]))
        terminal.say(self.replay.summary)

    def show_follow_up(self) -> None:
        """Print the commands that plan the coming hours with the winner."""
        if commands := self.follow_ups.get(self.replay.winner):
            terminal.say(f"\nTo plan the coming hours with {self.replay.winner}:")
            for command in commands:
                terminal.say(f"  {command}")

    def write_page(self, path: Path) -> None:
        """Write the page, with the table of policies and the charts of their costs."""
        winner = self.replay.winner
        best = self._means.loc[winner]
        figures = [
            ("Cheapest policy", winner),
            ("Total cost", number(best["total_cost"])),
            ("Overload", number(best["overload"])),
            ("Moves", number(best["migrations"])),
        ]
        sections = [
            self._side_by_side(),
            Section(f"To plan the coming hours with {winner}", commands=self.follow_ups.get(winner, ())),
            Section("Where the cost comes from", charts=[self._cost_by_item(), self._cost_against_overload()]),
            Section("Timeline", charts=self._timelines()),
            Section("What was assumed", items=self.assumptions),
        ]
        page.write(path, "Policy replay", self.replay.summary, figures, sections)

    @cached_property
    def _means(self) -> pd.DataFrame:
        return self.replay.to_frame()

    @property
    def _price_columns(self) -> dict[str, str]:
        """The further columns that pools, prices and fixed costs call for."""
        if self._means["deployments"].any():
            return _POOL_COLUMNS
        return {key: title for key, title in _PRICE_COLUMNS.items() if self._means[key].any()}

    @property
    def _columns(self) -> dict[str, str]:
        return _COLUMNS | self._price_columns

    def _side_by_side(self) -> Section:
        text = "Overload is Mbit/s over capacity or not served, times hours."
        seeds = len(self.replay.runs[self.replay.winner])
        if seeds > 1:
            text = f"Means over {seeds} seeds, with 95% intervals. {text}"
        keys = list(self._columns)
        table = PageTable(("Policy", *self._columns.values()), self._rows(keys, with_interval=keys))
        explained = [f"{name}: {_POLICIES[name]}" for name in self._means.index if name in _POLICIES]
        return Section("Policies side by side", text, table=table, items=explained)

    def _rows(self, keys: Sequence[str], with_interval: Sequence[str]) -> list[list[str]]:
        """Write these figures of each policy as a row of text."""

        def cell(policy: str, key: str) -> str:
            text = number(self._means.loc[policy, key])
            interval = self.replay.intervals.loc[policy, key]
            if key in with_interval and interval > 0:
                text += f" ± {number(interval)}"
            return text

        return [[policy, *(cell(policy, key) for key in keys)] for policy in self._means.index]

    def _colour(self, policy: str) -> str:
        return page.PALETTE[list(self._means.index).index(policy) % len(page.PALETTE)]

    def _cost_by_item(self) -> Chart:
        """Draw each policy's bill as a stacked bar."""
        bills = self.replay.bills.loc[self._means.index[::-1]]
        items = [
            ("cloud", "cloud", page.BLUE),
            ("replicas", "replicas", _LIGHT_BLUE),
            ("planned_moves", "planned moves", page.GREY),
            ("forced_moves", "forced moves", page.ORANGE),
            ("overload", "overload", page.RED),
        ]
        if self._price_columns:
            items += [("prices", "running", page.PALETTE[2]), ("one_off", "deployment and relocation", page.PALETTE[4])]
        bar = {"type": "bar", "orientation": "h", "y": [label(policy) for policy in bills.index]}
        traces = [bar | {"name": name, "x": bills[item], "marker": {"color": colour}} for item, name, colour in items]
        return Chart("Total cost", traces, {"barmode": "stack"}, height=340)

    def _cost_against_overload(self) -> Chart:
        """Draw each policy as a point."""
        traces = []
        for rank, (policy, row) in enumerate(self._means.iterrows()):
            symbol = _SYMBOLS[rank % len(_SYMBOLS)]
            marker = {"size": 14, "color": self._colour(policy), "symbol": symbol, "line": {"width": 2}}
            point = {"x": [row["overload"]], "y": [row["total_cost"]]}
            traces.append({"name": label(policy), **point, "mode": "markers", "marker": marker})

        axes = {
            axis: {"title": {"text": _COLUMNS[key]}, "range": np.array([-0.05, 1.05]) * (self._means[key].max() or 1.0)}
            for axis, key in (("xaxis", "overload"), ("yaxis", "total_cost"))
        }
        return Chart("Cost against overload", traces, axes, height=340)

    def _timelines(self) -> list[Chart]:
        """Draw each policy's cost so far, above the total traffic."""
        line = {"x": self.replay.times.strftime("%Y-%m-%d %H:%M:%S"), "mode": "lines"}
        layout = {"margin": {"l": 55, "r": 10, "t": 10, "b": 10}, "yaxis": {"rangemode": "tozero"}}
        so_far = self.replay.timeline.pivot_table("cost", "ds", "policy").cumsum()
        costs = [
            line | {"name": label(policy), "y": so_far[policy], "line": {"color": self._colour(policy)}}
            for policy in self._means.index
        ]
        traffic = line | {"y": self.replay.load, "line": {"color": page.INK, "width": 1.3}}
        return [
            Chart("Cost so far", costs, layout, 340, wide=True),
            Chart("Total traffic, Mbit/s", [traffic], layout, 170, wide=True),
        ]
