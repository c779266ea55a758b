"""The settings of `train`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveInt

from forecasting import Calendar, DataChecks, Margin, Model
from pipelines.settings.calendar import read_calendar
from pipelines.settings.checks import build, fill
from pipelines.settings.infrastructure import NetworkSettings, read_network
from pipelines.settings.keys import Keys
from pipelines.settings.links import LinkSettings, read_links
from pipelines.settings.run import RunSettings, read_run
from pipelines.settings.traffic import DataSettings, read_data

YearlyGrowth = Annotated[float, Field(gt=-1, le=9)]  # a share, such as 0.3 for 30%


@dataclass(frozen=True, slots=True)
class OutlookSettings:
    """The keys under `outlook`: how far the long-range forecast looks, and at what growth."""

    months: Annotated[int, Field(ge=0, le=120)]  # 0 for no outlook
    growth: YearlyGrowth | dict[str, YearlyGrowth] | None  # for all series, or by pattern; None measures it


@dataclass(frozen=True, slots=True)
class TrainSettings:
    """Everything that one run of `train` is told, checked and built."""

    run: RunSettings
    data: DataSettings
    checks: DataChecks
    network: NetworkSettings
    links: LinkSettings
    model: Model
    model_name: str
    model_given: bool  # if so, a saved model must be of that kind
    margin: Margin
    margin_given: bool  # if not, a saved model keeps its own
    calendar: Calendar | None  # if None, a saved model keeps its own
    outlook: OutlookSettings
    horizon: PositiveInt
    horizon_given: bool  # if so, a saved model must have it
    holdout: NonNegativeInt | None
    from_run: str | None
    checkpoint_dir: Path | None


def read(keys: Keys) -> TrainSettings:
    """Check the keys of `train`, and build its model, margin and calendar."""
    model = build(keys, "model")
    return fill(
        TrainSettings,
        keys,
        run=read_run(keys),
        data=read_data(keys),
        checks=fill(DataChecks, keys, "checks."),
        network=read_network(keys),
        links=read_links(keys),
        model=model,
        model_name=keys.options.get("model", type(model).__name__),
        model_given=bool(keys.given("model")) and "model" not in keys.passed_over,
        margin=build(keys, "margin"),
        margin_given=bool(keys.given("margin")),
        calendar=read_calendar(keys),
        outlook=fill(OutlookSettings, keys, "outlook."),
        horizon_given=bool(keys.given("horizon")),
    )
