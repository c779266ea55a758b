"""Report a paper's claims and figures from the finished jobs, for the terminal, a browser and Markdown."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section
from pipelines.research.claims.quantities import Estimate, Trials
from pipelines.research.claims.topics import Topic
from pipelines.research.claims.verdicts import COLUMNS, FEWEST_SEEDS, NOT_RUN, Claim
from pipelines.runs import tables
from placement.wording import count

BEGIN = "<!-- results -->"
END = "<!-- end of results -->"
_VERDICT_WIDTH = 15  # characters, in the terminal
_RULE = (
    "Yes: the whole 95% interval is in the range that the claim needs. No: none of it is. Else Undecided. "
    f"A verdict takes at least {FEWEST_SEEDS} seeds."
)


@dataclass(frozen=True)
class PaperReport:
    """The report holds a paper's topics, and the trials that decide their claims."""

    name: str
    topics: Sequence[Topic]
    trials: Trials
    notes: Sequence[str]  # how this run differs from the shipped experiments

    @cached_property
    def _measured(self) -> dict[str, list[tuple[Claim, Estimate]]]:
        """Return each claim with its estimate, by topic."""
        measured = {}
        for topic in self.topics:
            measured[topic.title] = [(claim, claim.quantity.estimate(self.trials)) for claim in topic.claims]
        return measured

    @cached_property
    def _charts(self) -> dict[str, list[Chart]]:
        """Return the charts that have data, by topic."""
        by_topic = {}
        for topic in self.topics:
            charts = [figure.chart(self.trials) for figure in topic.figures]
            by_topic[topic.title] = [chart for chart in charts if chart]
        return by_topic

    @cached_property
    def claims(self) -> pd.DataFrame:
        """Return a row for each claim, with its verdict and estimate."""
        rows = []
        for title, measured in self._measured.items():
            for claim, estimate in measured:
                row = {"topic": title, "claim": claim.says, "measure": claim.measure, "holds": claim.verdict(estimate)}
                rows.append(row | estimate._asdict())
        return pd.DataFrame(rows)

    @property
    def answer(self) -> str:
        """Return how many claims have each verdict, in one line."""
        verdicts = Counter(filter(None, self.claims["holds"]))
        counts = ", ".join(f"{verdict} ({times})" for verdict, times in verdicts.most_common())
        return f"Verdicts: {counts}."

    def show(self) -> None:
        """Print each claim with its verdict. Claims that were not run are only counted."""
        for title in self._measured:
            rows = [row for row in self._rows(title) if row[-1] != NOT_RUN]
            if rows:
                terminal.say(f"\n{title}", "bold")
            for says, measure, needs, measured, seeds, verdict in rows:
                terminal.say(verdict.ljust(_VERDICT_WIDTH) + says)
                needed = f" The claim needs {needs}." if needs else ""
                detail = f"{measure}: {measured}, on {count(int(seeds), 'seed')}.{needed}"
                terminal.say(" " * _VERDICT_WIDTH + detail, "dim")
        terminal.say(f"\n{self.answer}")

    def write(self, folder: Path) -> None:
        """Write the claims as CSV, HTML and Markdown, and each experiment's finished trials as CSV."""
        tables.write_for_programs(self.claims, folder / "claims.csv")
        for experiment, rows in self.trials.items():
            tables.write_for_programs(rows[rows["finished"]].drop(columns="finished"), folder / f"{experiment}.csv")

        sections = []
        for title, charts in self._charts.items():
            sections.append(Section(title, _RULE, table=PageTable(COLUMNS, self._rows(title), text_columns=3)))
            sections.append(Section(f"{title}: figures", charts=charts))
        sections.append(Section("About this run", items=self.notes))
        page.write(folder / "report.html", f"The claims of {self.name.capitalize()}", self.answer, [], sections)
        (folder / "claims.md").write_text("\n\n".join(self._markdown_paragraphs(folder, "##")) + "\n", encoding="utf-8")

    def write_into(self, path: Path) -> None:
        """Replace the results in a Markdown page. The pictures go beside it."""
        before, after = text_around_results(path)
        results = "\n\n".join(self._markdown_paragraphs(path.parent, "###"))
        draft = path.with_name(f".{path.name}.draft")
        draft.write_text(f"{before}\n\n{results}\n\n{after}", encoding="utf-8", errors="surrogateescape")
        draft.replace(path)

    def _rows(self, title: str) -> list[list[str]]:
        """Return the cells of a topic's table."""
        return [claim.cells(estimate) for claim, estimate in self._measured[title]]

    def _markdown_paragraphs(self, folder: Path, heading: str) -> Iterator[str]:
        """Yield the report as Markdown, and write each topic's picture to `folder` on the way."""
        from pipelines.reports.picture import as_png

        yield from self.notes
        for number, topic in enumerate(self.topics, 1):
            yield f"{heading} {topic.title}"
            lines = [COLUMNS, ["---"] * len(COLUMNS), *self._rows(topic.title)]
            yield "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
            charts = self._charts[topic.title]
            if charts:
                picture = folder / f"{self.name}-{number}.png"
                picture.write_bytes(as_png(charts))
                yield f"![{topic.title}: the paper's figures, with our data]({picture.name})"
            yield f"Experiments: {', '.join(f'`{experiment.name}`' for experiment in topic.experiments)}."


def text_around_results(path: Path) -> tuple[str, str]:
    """Return a page's text up to the end of its first mark, and from the start of its second."""
    before, _, rest = path.read_text(encoding="utf-8", errors="surrogateescape").partition(BEGIN)
    if END not in rest:
        raise CommandError(f"{path}: has no place for the results. Add the line {BEGIN}, and below it {END}.")
    return before + BEGIN, rest[rest.index(END) :]
