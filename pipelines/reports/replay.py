"""What `replay` tells its user: on the terminal, and on its page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.page import Chart, Section, label
from pipelines.reports.replay_chances import chances_section, show_chances
from pipelines.reports.replay_tables import ReplayTables
from placement import Replay
from placement.wording import money, rate_unit, small_percent

_POLICIES = {
    "static": "changes nothing at all, not even after an overload.",
    "autoscaler": "sizes each pool by the last step's load, as Kubernetes does, with no forecast.",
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
_BILL_ITEMS = {  # by the fields of `OperatingCost`
    "cloud": ("cloud", page.BLUE),
    "replicas": ("replicas", "#8fb6dc"),
    "prices": ("running", page.PALETTE[2]),
    "electricity": ("electricity", "#e3c54b"),
    "longer_routes": ("longer routes", "#7cc4a4"),
    "added_delay": ("added delay", page.PALETTE[7]),
    "starts": ("starts", page.PALETTE[5]),
    "stops": ("stops", "#c4a484"),
    "reroutes": ("reroutes", page.PALETTE[6]),
    "planned_moves": ("planned moves", page.GREY),
    "one_off": ("deployment and relocation", page.PALETTE[4]),
    "forced_moves": ("forced moves", page.ORANGE),
    "overload": ("penalty for lost traffic", page.RED),
}
_SYMBOLS = ("circle-open", "x-open", "square-open", "triangle-up-open", "diamond-open")  # Equal points stay visible.
_FAR_OFF = 3  # times the most that any other policy loses
_ABOUT_CURVES = (
    "At equal loss, the lower curve is the better policy. Large marks are the policies as given, with the first seed. "
    "For more levels of caution, give cautions=[-2,-1,1,2]. The points are in curves.csv."
)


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
    def metrics(self) -> dict[str, float | None]:
        """Each policy's mean figures as `<policy>/<figure>` and `<policy>/<figure>_ci95`, and the winner's savings."""
        metrics: dict[str, float | None] = {}
        for ending, table in (("", self._means), ("_ci95", self.replay.intervals)):
            for (policy, figure), value in table.stack().items():
                metrics[f"{policy}/{figure}{ending}"] = float(value)
        for name, saving in zip(("saving_vs_static", "saving_vs_rival"), self.replay.savings, strict=False):
            low, high = saving.interval or (None, None)
            metrics |= {name: saving.amount, f"{name}_low": low, f"{name}_high": high}
        metrics["lower_bound"] = self.replay.lower_bound
        return metrics

    def show(self) -> None:
        """Print the headline, and the policies side by side."""
        terminal.say(f"\n{self.replay.summary}")
        overview = self._tables.overview()
        terminal.table(overview.header, overview.rows)
        show_chances(self.replay)

    def show_follow_up(self) -> None:
        """Print the commands that plan the coming hours with the winner."""
        if commands := self.follow_ups.get(self.replay.winner):
            terminal.say(f"To plan the coming hours with {self.replay.winner}:")
            for command in commands:
                terminal.say(f"  {command}")

    def write_page(self, path: Path) -> None:
        """Write the page, with the tables of policies and the charts of their costs."""
        winner = self.replay.winner
        tables = self._tables
        explained = [f"{name}: {_POLICIES[name]}" for name in self._means.index if name in _POLICIES]
        charts = [self._cost_by_item(), self._spending_against_loss()]
        sections = [
            Section("Policies side by side", self._about_overview(), table=tables.overview(), items=explained),
            Section("Each policy against changing nothing", self._about_savings(), table=tables.savings()),
            Section(f"To plan the coming hours with {winner}", commands=self.follow_ups.get(winner, ())),
            Section("Where the cost comes from", charts=charts, table=tables.details()),
            chances_section(self.replay),
            Section("Timeline", charts=self._timelines()),
            Section("What was assumed", items=self.assumptions),
        ]
        page.write(path, "Policy replay", self.replay.summary, self._key_figures(), sections)

    @cached_property
    def _means(self) -> pd.DataFrame:
        return self.replay.to_frame()

    @cached_property
    def _tables(self) -> ReplayTables:
        return ReplayTables(self.replay)

    def _key_figures(self) -> list[tuple[str, str]]:
        """Return the labelled figures that stand under the headline."""
        replay = self.replay
        best = self._means.loc[replay.winner]
        figures = [
            ("Best policy", replay.winner),
            ("Traffic lost", small_percent(best["lost_share"])),
            ("Total cost", money(best["total_cost"], replay.currency)),
        ]
        if replay.lower_bound is not None:
            figures.append(("Lower bound, with hindsight", money(replay.lower_bound, replay.currency)))
        for saving in replay.savings:
            doubt = ", may be luck" if saving.may_be_luck else ""
            figures.append((f"Saving against {saving.rival}{doubt}", money(saving.amount, replay.currency)))
        return figures

    def _about_overview(self) -> str:
        text = "The total is the money spent, and a penalty for the traffic that is over capacity or not served."
        seeds = len(self.replay.runs[self.replay.winner])
        return f"Means over {seeds} seeds. {text}" if seeds > 1 else text

    def _about_savings(self) -> str:
        if any(saving.interval is None for saving in self.replay.savings):
            return "The replay is too short for intervals."
        return "Each 95% interval allows for the differences between blocks of days, and between seeds."

    def _colour(self, policy: str) -> str:
        return page.PALETTE[list(self._means.index).index(policy) % len(page.PALETTE)]

    def _cost_by_item(self) -> Chart:
        """Draw each policy's bill as a stacked bar."""
        bills = self.replay.bills.loc[self._means.index[::-1]]
        bar = {"type": "bar", "orientation": "h", "y": [label(policy) for policy in bills.index]}
        traces = [
            bar | {"name": name, "x": bills[item], "marker": {"color": colour}}
            for item, (name, colour) in _BILL_ITEMS.items()
            if bills[item].any()
        ]
        return Chart(self._tables.in_money("Total cost"), traces, {"barmode": "stack"}, height=340, wide=True)

    def _spending_against_loss(self) -> Chart:
        """Draw each policy as a curve over its levels of caution. The large mark is the policy as it was given."""
        curves = self.replay.curves
        lost = 100 * curves["lost_share"]
        spent = curves["spent"]
        traces = []
        for rank, policy in enumerate(self._means.index):
            own = curves["policy"] == policy
            colour = self._colour(policy)
            sizes = np.where(curves.loc[own, "notches"] == 0, 14, 6)
            marker = {"size": sizes, "color": colour, "symbol": _SYMBOLS[rank % len(_SYMBOLS)], "line": {"width": 2}}
            points = {"x": lost[own], "y": spent[own], "text": [label(text) for text in curves.loc[own, "settings"]]}
            style = {"mode": "lines+markers", "marker": marker, "line": {"color": colour, "width": 1.3}}
            traces.append({"name": label(policy), **points, **style})

        def axis(title: str, values: pd.Series) -> dict[str, object]:
            return {"title": {"text": label(title)}, "range": np.array([-0.05, 1.05]) * (values.max() or 1.0)}

        # Changing nothing can lose so much that all else would lie on the axis. Zooming out shows it.
        shown = curves["policy"] != "static"
        if not shown.any() or lost.max() <= _FAR_OFF * lost[shown].max():
            shown[:] = True
        axes = {"xaxis": axis("Traffic lost, %", lost[shown]), "yaxis": axis(self._tables.in_money("Spent"), spent)}
        note = _ABOUT_CURVES if shown.all() else f"{_ABOUT_CURVES} static lies far to the right, at {lost.max():.3g}%."
        return Chart("Money against lost traffic", traces, axes, height=420, wide=True, note=note)

    def _timelines(self) -> list[Chart]:
        """Draw each policy's cost so far, above the total traffic."""
        line = {"x": self.replay.times.strftime("%Y-%m-%d %H:%M:%S"), "mode": "lines"}
        layout = {"margin": {"l": 55, "r": 10, "t": 10, "b": 10}, "yaxis": {"rangemode": "tozero"}}
        so_far = self.replay.timeline.pivot_table("cost", "ds", "policy").cumsum()
        costs = [
            line | {"name": label(policy), "y": so_far[policy], "line": {"color": self._colour(policy)}}
            for policy in self._means.index
        ]
        unit = rate_unit(self.replay.load.max())
        traffic = line | {"y": self.replay.load / unit.size, "line": {"color": page.INK, "width": 1.3}}
        return [
            Chart(self._tables.in_money("Cost so far"), costs, layout, 340, wide=True),
            Chart(f"Total traffic, {unit.name}", [traffic], layout, 170, wide=True),
        ]
