"""Each command as a function from settings to results. Only the command that runs is imported."""

from contextlib import ExitStack
from importlib import import_module
from typing import TYPE_CHECKING, Any

from forecasting import ForecastError
from forecasting.files import text_encoding
from pipelines import terminal
from pipelines.errors import CommandError, explain_os_error
from pipelines.settings.checks import value
from pipelines.settings.keys import Keys
from placement import PlacementError

if TYPE_CHECKING:
    from pipelines.runs.tracking import Results
    from pipelines.settings.capacity import CapacitySettings
    from pipelines.settings.daily import DailySettings
    from pipelines.settings.place import PlaceSettings
    from pipelines.settings.replay import ReplaySettings
    from pipelines.settings.simulate import SimulateSettings
    from pipelines.settings.train import TrainSettings


def run_train(settings: "TrainSettings") -> "Results":
    """Forecast traffic, with an upper bound and a backtest.

    Args:
        settings: What `load_settings("train", ...)` returns.

    Returns:
        The run's folder, MLflow id and metrics.
    """
    return run("train", settings)


def run_place(settings: "PlaceSettings") -> "Results":
    """Plan where functions run, for a forecast or for a problem file.

    Args:
        settings: What `load_settings("place", ...)` returns.

    Returns:
        The run's folder, MLflow id and metrics.
    """
    return run("place", settings)


def run_replay(settings: "ReplaySettings") -> "Results":
    """Replay held-out traffic to see which planning policy costs least.

    Args:
        settings: What `load_settings("replay", ...)` returns.

    Returns:
        The run's folder, MLflow id and metrics.
    """
    return run("replay", settings)


def run_capacity(settings: "CapacitySettings") -> "Results":
    """Say how much growth the infrastructure can take, until when, and what to buy.

    Args:
        settings: What `load_settings("capacity", ...)` returns.

    Returns:
        The run's folder, MLflow id and metrics.
    """
    return run("capacity", settings)


def run_simulate(settings: "SimulateSettings") -> "Results":
    """Simulate requests that come and go on links that degrade, or run an experiment.

    Args:
        settings: What `load_settings("simulate", ...)` returns.

    Returns:
        The run's folder, MLflow id and metrics.
    """
    return run("simulate", settings)


def run_daily(settings: "DailySettings") -> "Results":
    """Fetch, forecast, plan and export, and score the last run's forecast.

    Args:
        settings: What `load_settings("daily", ...)` returns.

    Returns:
        The run's folder, MLflow id and metrics.
    """
    return run("daily", settings)


def settings_of(keys: Keys) -> Any:
    """Return the checked settings of the command that the keys are for."""
    with text_encoding(value(keys, "encoding", str | None)):  # Some files, such as the events, are read for the check.
        return import_module(f"pipelines.settings.{keys.command}").read(keys)


def run(command: str, settings: Any) -> "Results":
    """Run a command, with the encoding that the settings name, and its parallel work on their cluster."""
    if settings.run.command != command:
        raise CommandError(f"These are the settings of {settings.run.command}. Use load_settings({command!r}).")

    with ExitStack() as stack:
        stack.enter_context(text_encoding(settings.run.encoding))
        if settings.run.cluster is not None:
            from pipelines.runs.cluster import as_joblib_backend

            stack.enter_context(as_joblib_backend(settings.run.cluster))
        return import_module(f"pipelines.commands.{command}").run(settings)


def run_from_keys(keys: Keys) -> "Results":
    """Run a command for the terminal: without other libraries' chatter, and with one kind of error for bad input.

    Raises:
        CommandError: The input is bad, or a file cannot be written. Any other exception is a bug, and passes through.
    """
    try:
        with terminal.calm():
            return run(keys.command, settings_of(keys))
    except (ForecastError, PlacementError) as error:
        raise CommandError(str(error)) from None
    except OSError as error:
        raise CommandError(explain_os_error(error)) from None
