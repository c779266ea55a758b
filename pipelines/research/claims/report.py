"""A paper's claims and figures, from the jobs that have finished: for the terminal, a browser and Markdown."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section, count
from pipelines.research.claims.quantities import Estimate, Trials
from pipelines.research.claims.topics import Topic
from pipelines.research.claims.verdicts import COLUMNS, FEWEST_SEEDS, NOT_RUN, Claim
from pipelines.runs import tables

BEGIN = "<!-- results -->"
END = "<!-- end of results -->"
_RULE = (
    "Yes: the whole 95% interval is in the range that the claim needs. No: none of it is. Else Undecided. "
    f"A verdict takes at least {FEWEST_SEEDS} seeds."
)


@dataclass(frozen=True)
class PaperReport:
    name: str
    topics: Sequence[Topic]
    trials: Trials
    notes: Sequence[str]  # how this run differs from the shipped experiments

    @cached_property
    def _measured(self) -> dict[str, list[tuple[Claim, Estimate]]]:
        return {
            topic.title: [(claim, claim.quantity.estimate(self.trials)) for claim in topic.claims]
            for topic in self.topics
        }

    @cached_property
    def _charts(self) -> dict[str, list[Chart]]:
        return {
            topic.title: list(filter(None, (figure.chart(self.trials) for figure in topic.figures)))
            for topic in self.topics
        }

    @cached_property
    def claims(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"topic": title, "claim": claim.says, "measure": claim.measure, "holds": claim.verdict(estimate)}
            | estimate._asdict()
            for title, measured in self._measured.items()
            for claim, estimate in measured
        )

    @property
    def answer(self) -> str:
        verdicts = Counter(filter(None, self.claims["holds"]))
        return "Verdicts: " + ", ".join(f"{verdict} ({times})" for verdict, times in verdicts.most_common()) + "."

    def show(self) -> None:
        """Claims that were not run are only counted."""
        for title in self._measured:
            if rows := [row for row in self._rows(title) if row[-1] != NOT_RUN]:
                terminal.say(f"\n{title}", "bold")
            for says, measure, needs, measured, seeds, verdict in rows:
                terminal.say(f"{verdict:<15}{says}")
                needed = f" The claim needs {needs}." if needs else ""
                terminal.say(f"{'':<15}{measure}: {measured}, on {count(int(seeds), 'seed')}.{needed}", "dim")
        terminal.say(f"\n{self.answer}")

    def write(self, folder: Path) -> None:
        tables.write_for_programs(self.claims, folder / "claims.csv")
        for experiment, rows in self.trials.items():
            tables.write_for_programs(rows[rows["finished"]].drop(columns="finished"), folder / f"{experiment}.csv")
        sections = []
        for title, charts in self._charts.items():
            sections.append(Section(title, _RULE, table=PageTable(COLUMNS, self._rows(title), text_columns=3)))
            sections.append(Section(f"{title}: figures", charts=charts))
        sections.append(Section("About this run", items=self.notes))
        page.write(folder / "report.html", f"The claims of {self.name.capitalize()}", self.answer, [], sections)
        (folder / "claims.md").write_text("\n\n".join(self._markdown(folder, "##")) + "\n", encoding="utf-8")

    def write_into(self, path: Path) -> None:
        """Replace the results in a Markdown page. The pictures go beside it."""
        before, after = around_results(path)
        results = "\n\n".join(self._markdown(path.parent, "###"))
        draft = path.with_name(f".{path.name}.draft")
        draft.write_text(f"{before}\n\n{results}\n\n{after}", encoding="utf-8", errors="surrogateescape")
        draft.replace(path)

    def _rows(self, title: str) -> list[list[str]]:
        return [claim.cells(estimate) for claim, estimate in self._measured[title]]

    def _markdown(self, folder: Path, heading: str) -> Iterator[str]:
        """Its paragraphs. Each topic's picture is written to `folder` on the way."""
        from pipelines.reports.picture import as_png

        yield from self.notes
        for number, topic in enumerate(self.topics, 1):
            yield f"{heading} {topic.title}"
            lines = [COLUMNS, ["---"] * len(COLUMNS), *self._rows(topic.title)]
            yield "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
            if charts := self._charts[topic.title]:
                (picture := folder / f"{self.name}-{number}.png").write_bytes(as_png(charts))
                yield f"![{topic.title}: the paper's figures, with our data]({picture.name})"
            yield f"Experiments: {', '.join(f'`{experiment.name}`' for experiment in topic.experiments)}."


def around_results(path: Path) -> tuple[str, str]:
    """A page's text up to and with its first mark, and from its second."""
    before, _, rest = path.read_text(encoding="utf-8", errors="surrogateescape").partition(BEGIN)
    if END not in rest:
        raise CommandError(f"{path}: has no place for the results. Add the line {BEGIN}, and below it {END}.")
    return before + BEGIN, rest[rest.index(END) :]
