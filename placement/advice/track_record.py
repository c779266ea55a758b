"""What earlier plans cost on the traffic that came, kept from one run to the next."""

from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
from pydantic import with_config

from placement.errors import require_amounts
from placement.model.documents import STRICT_KEYS, read_document, write_document

_WEEK = timedelta(weeks=1)
_KEPT = 13 * _WEEK
_SUMS = ["hours", "cost", "static_cost", "autoscaler_cost", "overloaded_hours", "lost", "traffic"]


@dataclass(frozen=True, slots=True)
class PlanScore:
    """How one plan with its schedule fared, if it was followed.

    Attributes:
        start: When its first step began.
        hours: For how long it is scored.
        cost: Its bill, with lost traffic at its price.
        static_cost: The bill for changing nothing.
        autoscaler_cost: The bill for a tuned autoscaler alone. None where there is no pool.
        overloaded_hours: Those in which any traffic was lost.
        lost: The Mbit/s over capacity or not served, times hours.
        traffic: All Mbit/s, times hours.
        highest_load: The highest share in use of any server, link or pool whose load follows the traffic.
        currency: The unit of the bills, if the costs name one.
    """

    start: datetime
    hours: float
    cost: float
    static_cost: float
    autoscaler_cost: float | None
    overloaded_hours: float
    lost: float
    traffic: float
    highest_load: float
    currency: str | None = None

    def __post_init__(self) -> None:
        require_amounts("A plan's score", **{name: getattr(self, name) or 0.0 for name in _SUMS})

    @property
    def end(self) -> datetime:
        """When its last scored step ended."""
        return self.start + timedelta(hours=self.hours)

    @property
    def lost_share(self) -> float:
        """The share of the traffic that was lost."""
        return self.lost / (self.traffic or 1.0)


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class TrackRecord:
    """The scores of the last 13 weeks' plans. No hour is in two of them.

    Attributes:
        scores: The earliest first.
    """

    scores: tuple[PlanScore, ...] = ()

    def with_score(self, score: PlanScore) -> "TrackRecord":
        """Return the record with this as its latest score. Those that cannot be added up with it are dropped.

        Args:
            score: It replaces any for the same hours or later ones.
        """

        def stays(old: PlanScore) -> bool:
            is_alike = old.currency == score.currency and (old.start.tzinfo is None) == (score.start.tzinfo is None)
            return is_alike and score.end - _KEPT <= old.start and old.end <= score.start

        return TrackRecord((*filter(stays, self.scores), score))

    def by_week(self) -> list[PlanScore]:
        """Add up the scores of each seven days, counted back from the latest. The earliest week is first."""
        if not self.scores:
            return []
        latest = self.scores[-1]
        table = pd.DataFrame(map(asdict, self.scores)).astype(dict.fromkeys(_SUMS, float))
        table["weeks_ago"] = [(latest.start - score.start) // _WEEK for score in self.scores]
        weeks = []
        for _, own in table.groupby("weeks_ago", sort=False):
            sums = own[_SUMS].sum(skipna=False).to_dict()
            if pd.isna(sums["autoscaler_cost"]):
                sums["autoscaler_cost"] = None
            start = self.scores[own.index[0]].start
            weeks.append(PlanScore(start, **sums, highest_load=own["highest_load"].max(), currency=latest.currency))
        return weeks

    def save(self, path: str | Path) -> None:
        """Write the record as JSON.

        Args:
            path: The file to write.
        """
        write_document(Path(path), self)

    @classmethod
    def load(cls, path: str | Path) -> "TrackRecord":
        """Read a saved record.

        Args:
            path: A file that `save` wrote.

        Raises:
            PlacementError: If the file cannot be read, or is of a later format.
        """
        return read_document(Path(path), cls)
