"""The parts that every page is made of. Users' text is escaped here and in the template, never by hand."""

import html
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


@dataclass(frozen=True, slots=True)
class PageTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # those after them hold figures
    whole: str = ""  # the file that has every row


@dataclass(frozen=True, slots=True)
class Chart:
    """A Plotly figure. Text that comes from users goes through `label`."""

    title: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any] = field(default_factory=dict)
    height: int = 300
    wide: bool = False


@dataclass(frozen=True, slots=True)
class Section:
    title: str
    text: str = ""
    charts: Sequence[Chart] = ()
    table: PageTable | None = None
    items: Sequence[str] = ()
    commands: Sequence[str] = ()  # to be copied into a shell

    @property
    def is_empty(self) -> bool:
        return not (self.charts or self.items or self.commands or (self.table and self.table.rows))


def write(path: Path, title: str, answer: str, figures: Sequence[tuple[str, str]], sections: Sequence[Section]) -> None:
    """`answer` leads the page, in plain words. `figures` are a few labelled numbers under it."""
    from plotly.offline import get_plotlyjs

    environment = Environment(loader=FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"default": _listed, "separators": (",", ":")}
    sections = [section for section in sections if not section.is_empty]
    page = environment.get_template("page.html").render(
        title=title, answer=answer, figures=figures, sections=sections, max_rows=MAX_ROWS, plotly=get_plotlyjs()
    )
    path.write_text(page, encoding="utf-8")


def _listed(values: Any) -> list[Any]:
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return [float(f"{number:.5g}") if isfinite(number) else None for number in array.tolist()]
    return [item if isinstance(item, int) else str(item) for item in np.asarray(values, object).tolist()]


def label(text: str) -> str:
    """Plotly reads some HTML in its labels."""
    return html.escape(text, quote=False)


def number(value: float | None) -> str:
    """About three significant digits, and "n/a" for what is not defined.

    >>> number(12345.6), number(0.01234), number(3.0), number(float("nan"))
    ('12,346', '0.0123', '3', 'n/a')
    """
    if value is None or not isfinite(value):
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent(share: float | None, digits: int = 0) -> str:
    return "n/a" if share is None or not isfinite(share) else f"{share:,.{digits}%}"


def count(amount: float, noun: str) -> str:
    return f"{amount:,.0f} {noun}{'' if round(amount) == 1 else 's'}"
