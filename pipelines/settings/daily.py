"""The settings of `daily`, with those of the two commands that it runs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from pydantic import Field, NonNegativeFloat

from forecasting.files import text_encoding
from pipelines.errors import CommandError
from pipelines.settings import place, train
from pipelines.settings.checks import fill, value
from pipelines.settings.keys import Keys
from pipelines.settings.place import PlaceSettings
from pipelines.settings.run import RunSettings, read_run
from pipelines.settings.train import TrainSettings

Share = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True, slots=True)
class DailySettings:
    """The checked settings of `daily`.

    Attributes:
        run: The settings of the daily run's own record.
        train: The settings of its first step.
        place: The settings of its second step.
        state_dir: Where the last forecast and plan are kept.
        min_coverage: The share of the traffic that the last forecast's bound must have held. None follows the margin.
        textfile_path: Where to write metrics.prom too.
        wait: Seconds to wait for another run on the same state.
    """

    run: RunSettings
    train: TrainSettings
    place: PlaceSettings
    state_dir: Path
    min_coverage: Share | None
    textfile_path: Path | None
    wait: NonNegativeFloat

    @property
    def max_chance(self) -> float:
        """The chance of overload above which traffic counts as at risk."""
        return self.place.max_chance

    @property
    def exit_status(self) -> bool:
        """Whether the process's exit status tells the outcome."""
        return self.place.exit_status

    def __post_init__(self) -> None:
        sources = self.place.sources
        if sources.problem is not None or sources.forecast not in (None, "latest"):
            key = "problem" if sources.problem else "forecast"
            raise CommandError(f"{key} has no effect here: daily plans for the forecast that it makes. Add {key}=null.")
        if self.textfile_path is not None and self.textfile_path.suffix != ".prom":
            raise CommandError(f"textfile_path={self.textfile_path} would not be collected. End its name in .prom.")


def read(keys: Keys) -> DailySettings:
    """Return the settings of `daily` and of both its steps."""
    for key in ("seed", "cluster", "encoding"):
        if keys.given(key) and all(step[key] != keys[key] for step in keys.steps.values()):
            raise CommandError(f"{key} is for train and place. Type it, or write it at the top of the site file.")

    with text_encoding(value(keys.steps["train"], "encoding", str | None)):  # for its events
        train_settings = train.read(keys.steps["train"])

    # The run has one outcome, which its place step judges. What is written for daily wins over what is for place.
    place_settings = place.read(keys.steps["place"])
    if keys.given("max_chance"):
        place_settings = replace(place_settings, max_chance=value(keys, "max_chance", Share))
    if keys.given("exit_status"):
        place_settings = replace(place_settings, exit_status=value(keys, "exit_status", bool))

    default_state_dir = keys.site.with_suffix(".state") if keys.site else Path("vnfcast.state")
    return fill(
        DailySettings,
        keys,
        run=read_run(keys),
        train=train_settings,
        place=place_settings,
        state_dir=value(keys, "state_dir", Path | None) or default_state_dir,
    )
