"""A topology from a CSV file with one link a line."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from io import StringIO
from pathlib import Path

from placement.errors import PlacementError
from placement.model.documents import read_text
from placement.model.network import Hop, Node
from placement.networks.topology import Span, Topology

_COLUMNS = ("source", "target", "capacity", "delay")


def read_edge_list(path: str | Path) -> Topology:
    """Read the columns `source` and `target`, and optionally `capacity` (Mbit/s) and `delay` (ms).

    A line stands for both directions, unless the reverse has a line of its own. Parallel lines are merged: capacities
    add up, and the longest delay holds.
    """
    path, parallel = Path(path), defaultdict(list)
    header, rows = _table(path)
    commas = any("," in row.get(name, "") for _, row in rows for name in _COLUMNS[2:])
    for line, row in rows:
        if not row.get("source") or not row.get("target"):
            raise PlacementError(
                f"{path}, line {line}: the source or target is missing. Fill it in, or remove the line."
            )
        numbers = (_number(row.get(name, ""), f"{path}, line {line}: the {name}", commas) for name in _COLUMNS[2:])
        parallel[row["source"], row["target"]].append(Span(row["source"], row["target"], *numbers))
    if not parallel:
        raise PlacementError(f"{path}: has a header but no links. Add a line for each link.")
    spans = {hop: _merged(group) for hop, group in parallel.items() if hop[0] != hop[1]}
    notices = {
        f"{path.name}: merged {sum(len(group) - 1 for group in parallel.values())} parallel links; capacities add up.":
            any(len(group) > 1 for group in parallel.values()),
        f"{path.name}: dropped {len(parallel) - len(spans)} links from a node to itself.": len(parallel) > len(spans),
        f"{path.name}: ignored the columns {', '.join(name for name in header if name and name not in _COLUMNS)}.":
            any(name and name not in _COLUMNS for name in header),
    }  # fmt: skip
    back: dict[Hop, Span] = {(b, a): replace(span, source=b, target=a) for (a, b), span in spans.items()}
    nodes = tuple(map(Node, sorted({name for hop in parallel for name in hop})))
    spans = dict(sorted((back | spans).items()))
    return Topology(path.name, nodes, tuple(spans.values()), notices=tuple(text for text in notices if notices[text]))


def _table(path: Path) -> tuple[list[str], list[tuple[int, dict[str, str]]]]:
    text = read_text(path)
    for separator in ",;\t|":
        lines = _lines(path, text, separator)
        for _, fields in lines:
            header = [field.casefold() for field in fields]
            if header.count("source") == header.count("target") == 1:
                rows = [(line, cells) for line, cells in lines if cells != fields]
                if long := next((line for line, cells in rows if any(cells[len(header) :])), None):
                    raise PlacementError(f"{path}, line {long}: has more fields than the header. Quote such values.")
                return header, [(line, dict(zip(header, cells, strict=False))) for line, cells in rows]
    raise PlacementError(f"{path}: has no header with the columns source and target. Give a CSV edge list with both.")


def _lines(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(StringIO(text.rstrip("\x1a"), newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for fields in reader:
            if any(cells := [field.replace("\u00a0", " ").strip(" \t\0") for field in fields]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise PlacementError(f"{path}, line {reader.line_num}: {error}. Check that it is a CSV file.") from None


def _number(cell: str, subject: str, commas: bool) -> float | None:
    if cell.casefold() in ("", "na", "n/a", "nan", "null", "none", "-"):
        return None
    if commas and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise PlacementError(f'{subject} "{cell}" could have a decimal or a thousands mark. Write 1500, or 1.5.')
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        number = -1.0
    if not number >= 0:
        raise PlacementError(
            f'{subject} "{cell[:40]}" is not a number of 0 or more. Give a plain one, or leave it empty.'
        )
    return number


def _merged(group: list[Span]) -> Span:
    capacities = [span.capacity for span in group if span.capacity is not None]
    delay = max((span.delay for span in group if span.delay is not None), default=None)
    return replace(group[0], capacity=sum(capacities) if capacities else None, delay=delay)
