"""Build an HTML report from sections, tables and charts.

Users' text is escaped here and in the template, never by hand.
"""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader

MAX_ROWS = 200
BLUE = "#2563a8"
ORANGE = "#e08a1e"
RED = "#c22f2f"
GREY = "#9aa3ad"
INK = "#1c2530"
PALETTE = (BLUE, ORANGE, "#2a9d6f", RED, "#7b5cb8", "#8a6444", "#d260a8", "#1aa5b8", "#6b7580")

_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z\d])")


@dataclass(frozen=True, slots=True)
class PageTable:
    """A table holds its cells as text. The page shows the first `most` rows, and says where the rest are."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # those after them hold figures
    whole: str = ""  # the file that has every row
    most: int = MAX_ROWS


@dataclass(frozen=True, slots=True)
class PageStep:
    """One thing to do, as a numbered entry of a list."""

    number: str  # or a range, as in "3 to 5"
    instruction: str
    reason: str
    price: str = ""
    details: Sequence[tuple[str, str]] = ()  # labelled lines in small print


@dataclass(frozen=True, slots=True)
class Chart:
    """A chart is a Plotly figure. Text that comes from users goes through `label`."""

    title: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any] = field(default_factory=dict)
    height: int = 300
    wide: bool = False
    note: str = ""  # stands under the title


@dataclass(frozen=True, slots=True)
class Section:
    """A section is one heading of a page, with what stands under it."""

    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    table: PageTable | None = None
    items: Sequence[str] = ()
    commands: Sequence[str] = ()  # to be copied into a shell
    legend: Sequence[tuple[str, str]] = ()  # the name and the CSS border of each line that all its charts share
    steps: Sequence[PageStep] = ()

    @property
    def is_empty(self) -> bool:
        """Return whether the section has nothing but its title and text, and so is left out."""
        has_rows = self.table is not None and len(self.table.rows) > 0
        return not (self.charts or self.items or self.commands or self.steps or has_rows)


def write(
    path: Path,
    title: str,
    answer: str,
    figures: Sequence[tuple[str, str]],
    sections: Sequence[Section],
    *,
    opening: Section | None = None,
) -> None:
    """Write a page that needs no other file.

    Args:
        path: The HTML file.
        title: The page's title.
        answer: The result in plain words, which leads the page. Its first sentence stands out.
        figures: A few labels with their numbers, to stand under the answer.
        sections: The rest of the page. Empty ones are left out.
        opening: A picture to stand between the answer and the figures.
    """
    from plotly.offline import get_plotlyjs

    environment = Environment(loader=FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"default": _as_json_list, "separators": (",", ":")}
    sections = [section for section in sections if not section.is_empty]
    headline, *rest = _SENTENCE_END.split(answer, maxsplit=1)
    page = environment.get_template("page.html").render(
        title=title,
        headline=headline,
        rest="".join(rest),
        opening=opening,
        figures=figures,
        sections=sections,
        max_rows=MAX_ROWS,
        plotly=get_plotlyjs(),
    )
    path.write_text(page, encoding="utf-8")


def _as_json_list(values: Any) -> list[Any]:
    """Return an array as a list for JSON, with floats cut to five digits and None for those that are not finite."""
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return [float(f"{value:.5g}") if isfinite(value) else None for value in array.tolist()]
    return [item if isinstance(item, int) else str(item) for item in np.asarray(values, object).tolist()]


def label(text: str) -> str:
    """Escape text for a chart, since Plotly reads some HTML in its labels."""
    return html.escape(text, quote=False)
