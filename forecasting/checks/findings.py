"""What the data checks are told, what they find, and the words for it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

import pandas as pd

from forecasting.errors import ForecastError
from forecasting.files.wording import listed

_MOST_NAMED = 10  # series in a sentence


@dataclass(frozen=True, slots=True)
class DataChecks:
    """When a fall in the traffic is taken to be real.

    Attributes:
        believe_after_hours: How long a fall or a silence must last. Until then it counts as a gap. 0 believes any.
        ended: Names or patterns of series that have ended, and so need not wait that long.
    """

    believe_after_hours: float = 72.0
    ended: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 0 <= self.believe_after_hours <= 24 * 366:
            raise ForecastError(
                f"checks.believe_after_hours={self.believe_after_hours:g} is not allowed. Give 0 to 8,784."
            )
        object.__setattr__(self, "ended", (self.ended,) if isinstance(self.ended, str) else tuple(self.ended))


class FindingKind(StrEnum):
    """What a check found. The members are in the order in which they are shown.

    Attributes:
        COLLAPSE: The series is far below its usual traffic at the end of the history.
        MISSING: It has no values at the end.
        VANISHED: The last forecast had it, and the data does not.
        UNFORECAST: The current plan serves this demand, and the forecast does not have it.
        ENDED: It has been silent for long enough to believe, or the user says that it has ended.
        LOWER_LEVEL: Its fall has lasted for long enough to believe.
        STRAY: A row lay far from all other times, and is left out.
        PARTIAL_STEP: The data covers only a part of the last step.
        REPLICAS: Several monitors reported the series, and it counts once.
        RELABELLED: It was reported under one label after another, and is joined.
        LOOKALIKE: It may be a copy of another, but both are kept.
        OUTAGE: It collapsed, and came back.
        LATE_START: It is zeros until it begins.
    """

    COLLAPSE = "collapse"
    MISSING = "missing"
    VANISHED = "vanished"
    UNFORECAST = "unforecast"
    ENDED = "ended"
    LOWER_LEVEL = "lower level"
    STRAY = "stray row"
    PARTIAL_STEP = "partial step"
    REPLICAS = "replicas"
    RELABELLED = "relabelled"
    LOOKALIKE = "lookalike"
    OUTAGE = "outage"
    LATE_START = "late start"

    @property
    def is_gap(self) -> bool:
        """Whether models see a gap in place of the values that such a finding covers."""
        kind = FindingKind
        return self in (kind.COLLAPSE, kind.ENDED, kind.PARTIAL_STEP, kind.OUTAGE, kind.LATE_START)


@dataclass(frozen=True, slots=True)
class DataFinding:
    """One thing that the checks found in one series.

    Attributes:
        kind: What was found.
        series: The series' name, or "" for all.
        start: The first step that it bears on.
        end: The step after the last, or None if it lasts to the end of the history.
        doubtful: Whether it leaves open how much traffic there is now, so that nothing may shrink.
        detail: What else there is to know, such as the labels in which copies differ.
    """

    kind: FindingKind
    series: str
    start: pd.Timestamp
    end: pd.Timestamp | None = None
    doubtful: bool = False
    detail: str = ""

    @property
    def is_end(self) -> bool:
        """Whether the series has ended, and has not come back since."""
        return self.kind is FindingKind.ENDED and self.end is None

    def to_record(self) -> dict[str, Any]:
        """Return the fields as plain values, with times in ISO 8601."""
        end = None if self.end is None else self.end.isoformat()
        return asdict(self) | {"kind": str(self.kind), "start": self.start.isoformat(), "end": end}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "DataFinding":
        """Rebuild a finding.

        Args:
            record: What `to_record` returned.
        """
        end = None if record["end"] is None else pd.Timestamp(record["end"])
        typed = {"kind": FindingKind(record["kind"]), "start": pd.Timestamp(record["start"]), "end": end}
        return cls(**{**record, **typed})


_HELD = "The usual traffic is planned for until the change has lasted for {detail}, or checks.ended names the series."
_SENTENCES = {
    FindingKind.COLLAPSE: "Since {start}, traffic is zero or far below the usual in {series}. " + _HELD,
    FindingKind.MISSING: "Since {start}, there is no value for {series}. " + _HELD,
    FindingKind.VANISHED: "The data lacks {series}, which the last run had. " + _HELD,
    FindingKind.UNFORECAST: (
        "The forecast lacks {series}, which the current plan serves. Train on traffic that has them, or name those "
        "that have ended in checks.ended and train again."
    ),
    FindingKind.ENDED: "No traffic is expected any more in {series}: {detail}.",
    FindingKind.LOWER_LEVEL: "Traffic fell at {start} in {series}. That has lasted for {detail}, and is believed.",
    FindingKind.STRAY: "Left out as far from all other times: {detail}.",
    FindingKind.PARTIAL_STEP: "The data covers only {detail} of the step at {start}, so that step is not used.",
    FindingKind.REPLICAS: "Copies that differ in {detail} count once, in {series}. Do not add them up in the query.",
    FindingKind.RELABELLED: "The label {detail} changed over time, so the pieces are joined into {series}.",
    FindingKind.LOOKALIKE: (
        "These may be copies that differ only in {detail}, and all are planned for: {series}. "
        "If they are, use max without ({detail}) in the query."
    ),
    FindingKind.OUTAGE: "Earlier collapses, from {start} on, count as gaps in {series}.",
    FindingKind.LATE_START: "The zeros before their beginning count as gaps in {series}.",
}


def describe_findings(findings: Iterable[DataFinding]) -> list[str]:
    """Return a sentence or two for each kind of finding, with the doubtful ones first.

    Args:
        findings: Those of a `Traffic` or of its `Scenarios`. An end that proved to be a pause is passed over.
    """
    findings = list(findings)
    ended = {finding.series for finding in findings if finding.is_end}
    groups = defaultdict(list)
    for finding in findings:
        if finding.is_end or (finding.kind is not FindingKind.ENDED and finding.series not in ended):
            groups[not finding.doubtful, list(FindingKind).index(finding.kind)].append(finding)
    return [_describe(groups[key]) for key in sorted(groups)]


def _describe(alike: Sequence[DataFinding]) -> str:
    """Put findings of one kind into words."""
    names = list(dict.fromkeys(finding.series for finding in alike))
    series = names[0] if len(names) == 1 else f"{len(names):,} series ({listed(names, _MOST_NAMED)})"
    start = min(finding.start for finding in alike)
    detail = ", ".join(dict.fromkeys(finding.detail for finding in alike))
    return _SENTENCES[alike[0].kind].format(series=series, start=f"{start:%Y-%m-%d %H:%M %Z}".rstrip(), detail=detail)
