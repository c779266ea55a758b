"""Group a paper's claims and figures by topic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pipelines.reports.page import Chart
from pipelines.reports.trial_charts import chart_by_case, in_words, means_with_intervals
from pipelines.research.claims.quantities import Experiment, Trials
from pipelines.research.claims.verdicts import Claim


@dataclass(frozen=True, slots=True)
class Figure:
    """A figure shows means with 95% intervals: a line for each case along the axis, or a bar where there is none."""

    title: str  # with the number of the paper's figure
    experiment: Experiment
    figure: str  # the column to draw
    axis: str = ""  # its name for the reader
    where: Mapping[str, Any] = field(default_factory=dict)  # labels, as `Experiment.mean` takes them
    lines: str = "case"  # the label that tells the lines apart
    along: str = "x"  # the label on the axis. The mean is over every other label.
    log: bool = False

    def chart(self, trials: Trials) -> Chart | None:
        """Draw the figure, or return None if no seed has finished."""
        rows = self.experiment.rows(trials, self.where)
        if rows.empty:
            return None

        rows = rows.assign(case=rows[self.lines].astype(str), x=rows[self.along])
        by_seed = rows.groupby(["case", "x", "seed"], sort=False, dropna=False)[self.figure].mean().reset_index()
        means = means_with_intervals(by_seed, ["case", "x"], [self.figure]).reset_index()
        chart = chart_by_case(means, self.figure, self.axis)
        y_axis = {"title": {"text": in_words(self.figure)}, "type": "log" if self.log else "linear"}
        return replace(chart, title=self.title, layout=chart.layout | {"yaxis": y_axis})


@dataclass(frozen=True, slots=True)
class Topic:
    """A topic is one table of claims, and one sheet of figures."""

    title: str
    claims: Sequence[Claim]
    figures: Sequence[Figure] = ()

    @property
    def experiments(self) -> list[Experiment]:
        """Return the experiments that the claims and figures need, each once."""
        experiments = []
        for claim in self.claims:
            experiments += [mean.experiment for mean in claim.quantity.means]
        experiments += [figure.experiment for figure in self.figures]
        return list(dict.fromkeys(experiments))
