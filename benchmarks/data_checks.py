"""How often the data checks speak on real traffic, what that does to a forecast, and which planted faults they find."""

import argparse
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from forecasting import (
    DataChecks,
    FindingKind,
    Forecaster,
    SeasonalNaive,
    Traffic,
    check_traffic,
    generate_traffic,
    read_traffic,
)

HISTORY_DAYS = 28
FIRST_DAY = 7
FAULT_HOURS = 6
CHANGED = 0.05  # of the forecast's peak
UNCHECKED = DataChecks(believe_after_hours=0)
OPEN_QUESTIONS = (FindingKind.COLLAPSE, FindingKind.MISSING)
HEADER = (
    *("set", "runs", "set a series aside", "end a series", "doubtful", "peak up 5%", "peak down 5%"),
    *("finds zeros", "finds 10%", "finds 50%", "finds one site"),
)


def histories(traffic: Traffic, most: int) -> list[Traffic]:
    """Return what daily runs would read, at hours that go round the clock."""
    ends = np.arange(FIRST_DAY * traffic.day, len(traffic), traffic.day + 1)
    found = []
    for end in ends[:: -(-len(ends) // most)].tolist():
        first = max(0, end - HISTORY_DAYS * traffic.day)
        history = replace(traffic, start=traffic.time_of(first), values=traffic.values[:, first:end], findings=())
        if not np.isnan(history.values[:, -1]).all():  # An export ends with its last value.
            found.append(history)
    return found


def peak(history: Traffic) -> float:
    """Return the total's peak in the forecast of the next day."""
    forecaster = Forecaster.fit(history, SeasonalNaive(), horizon=history.day)
    return float(forecaster.forecast(history).mean.sum(axis=0).max())


def is_found(history: Traffic, rows: list[int] | slice, factor: float) -> bool:
    """Multiply the last hours of these series, and say whether that raises a doubt."""
    values = history.values.copy()
    values[rows, -FAULT_HOURS * history.day // 24 :] *= factor
    return any(finding.doubtful for finding in check_traffic(replace(history, values=values)).findings)


def largest_site(history: Traffic) -> list[int]:
    """Return the series that start where the largest does."""
    source = history.names[int(np.argmax(np.median(np.nan_to_num(history.values), axis=1)))].partition(">")[0]
    return [row for row, name in enumerate(history.names) if name.partition(">")[0] == source]


def row(name: str, traffic: Traffic, most: int) -> list[str]:
    """Count the runs on one set in which each thing happens, and print each doubt."""
    runs = histories(traffic, most)
    counts = np.zeros(len(HEADER) - 2, int)
    for history in runs:
        findings = check_traffic(history).findings
        sets_aside = any(finding.kind in OPEN_QUESTIONS for finding in findings)
        ends = any(finding.is_end for finding in findings)
        doubts = [finding for finding in findings if finding.doubtful]
        if doubts:
            print(f"{name}, {history.time_of(len(history))}: {len(doubts)} series from {doubts[0].start}")
        change = peak(history) / peak(replace(history, checks=UNCHECKED)) - 1 if findings else 0.0
        planted = [is_found(history, slice(None), factor) for factor in (0.0, 0.1, 0.5)]
        planted.append(is_found(history, largest_site(history), 0.0))
        counts += [sets_aside, ends, bool(doubts), change > CHANGED, change < -CHANGED, *planted]
    return [name, str(len(runs)), *map(str, counts)]


def main() -> None:
    """Print a row for each file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="files of traffic")
    parser.add_argument("--runs", type=int, default=1000, help="the most for each file")
    parser.add_argument("--tiny", action="store_true", help="a few seconds on generated traffic")
    options = parser.parse_args()
    sets = {path.stem: read_traffic(path) for path in options.paths}
    if options.tiny:
        sets = {"generated": generate_traffic([("a", "b"), ("b", "a")], days=10)}
    rows = (row(name, traffic, options.runs) for name, traffic in sets.items())
    for cells in chain([HEADER, ["---"] * len(HEADER)], rows):
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
