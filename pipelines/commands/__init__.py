"""Each command as a function from settings to results. Only the command that runs is imported."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipelines.errors import CommandError
from pipelines.runs.cluster import as_joblib_backend
from pipelines.settings.keys import Keys

if TYPE_CHECKING:
    from pipelines.runs.tracking import Results
    from pipelines.settings.capacity import CapacitySettings
    from pipelines.settings.daily import DailySettings
    from pipelines.settings.place import PlaceSettings
    from pipelines.settings.replay import ReplaySettings
    from pipelines.settings.simulate import SimulateSettings
    from pipelines.settings.train import TrainSettings


def run_train(settings: "TrainSettings") -> "Results":
    """Forecast traffic, with an upper bound and a backtest."""
    return run("train", settings)


def run_place(settings: "PlaceSettings") -> "Results":
    """Plan where functions run, for a forecast or for a problem file."""
    return run("place", settings)


def run_replay(settings: "ReplaySettings") -> "Results":
    """Replay held-out traffic to see which planning policy costs least."""
    return run("replay", settings)


def run_capacity(settings: "CapacitySettings") -> "Results":
    """Say how much growth the infrastructure can take, until when, and what to buy."""
    return run("capacity", settings)


def run_simulate(settings: "SimulateSettings") -> "Results":
    """Simulate requests that come and go on links that degrade, or run an experiment."""
    return run("simulate", settings)


def run_daily(settings: "DailySettings") -> "Results":
    """Fetch, forecast, plan and export, and score the last run's forecast."""
    return run("daily", settings)


def settings_of(keys: Keys) -> Any:
    return import_module(f"pipelines.settings.{keys.command}").read(keys)


def run(command: str, settings: Any) -> "Results":
    if settings.run.command != command:
        raise CommandError(f"These are the settings of {settings.run.command}. Use load_settings({command!r}).")
    with as_joblib_backend(settings.run.cluster):
        return import_module(f"pipelines.commands.{command}").run(settings)
