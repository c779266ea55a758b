"""Read the settings of `capacity`."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from pipelines.errors import CommandError
from pipelines.settings.checks import fill, value
from pipelines.settings.keys import Keys
from pipelines.settings.run import RunSettings, read_run
from pipelines.settings.sources import Sources, read_sources

Yearly = Annotated[float, Field(gt=-1, le=9)]  # 0.3 is 30% a year


@dataclass(frozen=True, slots=True)
class CapacitySettings:
    """The keys of `capacity`. Most are the arguments of `placement.plan_capacity` of the same name."""

    run: RunSettings
    sources: Sources
    plan_for: Literal["upper", "mean", "observed", "overprovisioned"] | None
    growth: Yearly | dict[str, Yearly] | None
    growth_doubt: Annotated[float, Field(ge=0, le=1)]
    offers: Path | None
    scale: Annotated[float, Field(gt=0, le=1e6)] | None
    until: date | None
    lead_time: Annotated[int, Field(ge=0, le=3650)]  # days
    currency: str | None
    what_if: Path | None
    failures: bool
    jobs: int
    effort: Annotated[float, Field(gt=0, le=1e4)]
    time_limit: Annotated[float, Field(gt=0)] | None

    def __post_init__(self) -> None:
        if self.scale is not None and self.until is not None:
            raise CommandError("scale and until both say what to buy for. Drop one of the two.")


def read(keys: Keys) -> CapacitySettings:
    """Return the checked settings of a `capacity` run."""
    currency = value(keys, "costs.currency", str | None)
    return fill(CapacitySettings, keys, run=read_run(keys), sources=read_sources(keys), currency=currency)
