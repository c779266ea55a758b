"""What `replay` tells its user."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, count, label, number, percent
from pipelines.reports.trial_charts import margin_of
from placement.simulation.replay import PolicyRun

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


@dataclass(frozen=True)
class ReplayReport:
    outcomes: Mapping[str, Mapping[int, PolicyRun]]  # by policy and seed
    times: pd.DatetimeIndex
    load: np.ndarray  # total Mbit/s at each step
    assumptions: Sequence[str]
    follow_ups: Mapping[str, Sequence[str]]  # for each policy that needs no foresight, the commands that run it

    @cached_property
    def by_seed(self) -> pd.DataFrame:
        totals = {(name, seed): outcome.totals for name, own in self.outcomes.items() for seed, outcome in own.items()}
        return pd.DataFrame.from_dict(totals, orient="index").rename_axis(["policy", "seed"])

    @cached_property
    def means(self) -> pd.DataFrame:
        """By policy, cheapest first."""
        return self.by_seed.groupby("policy").mean().sort_values("total_cost")

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """Half the width of the 95% interval of each mean over seeds. NaN for one seed."""
        groups = self.by_seed.groupby("policy")
        return margin_of(groups.sem(), groups.count())

    @property
    def metrics(self) -> dict[str, Any]:
        parts = {"": self.means, "_ci95": self.intervals}
        return {
            f"{name}/{key}{end}": float(x) for end, part in parts.items() for (name, key), x in part.stack().items()
        }

    @cached_property
    def timeline(self) -> pd.DataFrame:
        rows = [
            {"policy": name, "seed": seed, "ds": time, **asdict(step), "cost": step.cost(outcome.costs)}
            for name, own in self.outcomes.items()
            for seed, outcome in own.items()
            for time, step in zip(self.times, outcome.steps, strict=True)
        ]
        return pd.DataFrame(rows).astype({"violations": int})

    @property
    def _priced(self) -> dict[str, str]:
        """The further columns that pools, prices and fixed costs call for."""
        if self.means["deployments"].any():
            return _POOL_COLUMNS
        return {key: title for key, title in _PRICE_COLUMNS.items() if self.means[key].any()}

    @property
    def _columns(self) -> dict[str, str]:
        return _COLUMNS | self._priced

    @property
    def _winner(self) -> str:
        """Nobody can choose a policy that knows the future."""
        return next((name for name in self.means.index if name in self.follow_ups), self.means.index[0])

    @property
    def answer(self) -> str:
        best = self.means.loc[self._winner]
        aside = "" if self.means.index[0] == self._winner else f", the {self.means.index[0]} aside"
        text = (
            f"Over {count(len(self.times), 'step')} from {self.times[0]:%Y-%m-%d %H:%M}, "
            f"{self._winner} costs least{aside}: {number(best['total_cost'])}, "
            f"with {count(best['migrations'], 'move')} and {count(best['violations'], 'step')} overloaded."
        )
        others = self.means["total_cost"][self.means.index.isin(self.follow_ups.keys() - {self._winner})]
        named = [
            name
            for name in dict.fromkeys([*others.index[:1], "observed"])
            if others.get(name, 0) > 1.005 * best["total_cost"]
        ]
        savings = [f"{percent(1 - best['total_cost'] / others[name])} less than {name}" for name in named]
        return f"{text} That is {' and '.join(savings)}." if savings else text

    def show(self) -> None:
        hours = [key for key in ("replica_hours", "cloud_hours") if self.means[key].any()]
        middle = ("planned_moves", "forced_moves", *hours, *self._priced)
        keys = ("total_cost", *middle, "overload", "violations")
        terminal.table(("Policy", *(self._columns[key] for key in keys)), self._rows(keys, keys[:1]))
        terminal.say(self.answer)

    def show_follow_up(self) -> None:
        if commands := self.follow_ups.get(self._winner):
            terminal.say(f"\nTo plan the coming hours with {self._winner}:")
            for command in commands:
                terminal.say(f"  {command}")

    def write(self, path: Path) -> None:
        best = self.means.loc[self._winner]
        seeds = len(next(iter(self.outcomes.values())))
        figures = [
            ("Cheapest policy", self._winner),
            *((_COLUMNS[key], number(best[key])) for key in ("total_cost", "overload")),
        ]
        over_seeds = f"Means over {seeds} seeds, with 95% intervals. " if seeds > 1 else ""
        sections = [
            Section(
                "Policies side by side",
                f"{over_seeds}Overload is Mbit/s over capacity or not served, times hours.",
                table=PageTable(
                    ("Policy", *self._columns.values()), self._rows(list(self._columns), list(self._columns))
                ),
                items=[f"{name}: {_POLICIES[name]}" for name in self.means.index if name in _POLICIES],
            ),
            Section(f"To plan the coming hours with {self._winner}", commands=self.follow_ups.get(self._winner, ())),
            Section("Where the cost comes from", charts=[self._breakdown(), self._trade_off()]),
            Section("Timeline", charts=self._timelines()),
            Section("What was assumed", items=self.assumptions),
        ]
        page.write(path, "Policy replay", self.answer, [*figures, ("Moves", number(best["migrations"]))], sections)

    def _rows(self, keys: Sequence[str], with_interval: Sequence[str]) -> list[list[str]]:
        def cell(name: str, key: str) -> str:
            spread = self.intervals.loc[name, key]
            return number(self.means.loc[name, key]) + (
                f" ± {number(spread)}" if key in with_interval and spread > 0 else ""
            )

        return [[name, *(cell(name, key) for key in keys)] for name in self.means.index]

    def _colour(self, name: str) -> str:
        return page.PALETTE[list(self.means.index).index(name) % len(page.PALETTE)]

    def _breakdown(self) -> Chart:
        means = self.means[::-1]
        costs = next(iter(self.outcomes[self._winner].values())).costs
        parts = {
            "cloud": (means["cloud_hours"] * costs.cloud_hour, page.BLUE),
            "replicas": (means["replica_hours"] * costs.replica_hour, "#8fb6dc"),
            "planned moves": (means["planned_moves"] * costs.planned_move, page.GREY),
            "forced moves": (means["forced_moves"] * costs.forced_move, page.ORANGE),
            "overload": (means["overload"] * costs.overload, page.RED),
        }
        if self._priced:
            parts |= {
                "running": (means["running_cost"], page.PALETTE[2]),
                "deployment and relocation": (means["deployment_cost"] + means["relocation_cost"], page.PALETTE[4]),
            }
        bar = {"type": "bar", "orientation": "h", "y": [label(name) for name in means.index]}
        traces = [bar | {"name": name, "x": x, "marker": {"color": colour}} for name, (x, colour) in parts.items()]
        return Chart("Total cost", traces, {"barmode": "stack"}, height=340)

    def _trade_off(self) -> Chart:
        traces = [
            {"name": label(name), "x": [row["overload"]], "y": [row["total_cost"]], "mode": "markers",
             "marker": {"size": 14, "color": self._colour(name), "symbol": _SYMBOLS[rank % len(_SYMBOLS)],
                        "line": {"width": 2}}}
            for rank, (name, row) in enumerate(self.means.iterrows())
        ]  # fmt: skip
        axes = {
            axis: {"title": {"text": _COLUMNS[key]}, "range": np.array([-0.05, 1.05]) * (self.means[key].max() or 1.0)}
            for axis, key in (("xaxis", "overload"), ("yaxis", "total_cost"))
        }
        return Chart("Cost against overload", traces, axes, height=340)

    def _timelines(self) -> list[Chart]:
        line = {"x": self.times.strftime("%Y-%m-%d %H:%M:%S"), "mode": "lines"}
        costs = self.timeline.pivot_table("cost", "ds", "policy").cumsum()
        traces = [
            line | {"name": label(name), "y": costs[name], "line": {"color": self._colour(name)}}
            for name in self.means.index
        ]
        layout = {"margin": {"l": 55, "r": 10, "t": 10, "b": 10}, "yaxis": {"rangemode": "tozero"}}
        return [
            Chart("Cost so far", traces, layout, 340, wide=True),
            Chart(
                "Total traffic, Mbit/s",
                [line | {"y": self.load, "line": {"color": page.INK, "width": 1.3}}],
                layout,
                170,
                wide=True,
            ),
        ]
