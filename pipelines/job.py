"""One run of a command's work, and what to tell the user if it fails."""

from collections.abc import Callable

from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from forecasting import ForecastError
from pipelines import cluster, settings, terminal
from pipelines.errors import CommandError
from pipelines.keys import refuse_unread
from placement import PlacementError

Work = Callable[[DictConfig], None]


def attempt(command: str, work: Work, config: DictConfig) -> str | None:
    """Do the work. Returns the message for bad input or a full disk, and lets any other exception through."""
    try:
        with terminal.calm():
            refuse_unread(config, command)
            with cluster.as_joblib_backend(settings.value(config, "cluster", str | None)):
                work(config)
    except (CommandError, ForecastError, PlacementError) as error:
        return str(error)
    except MissingMandatoryValue as error:
        return f"{error.full_key} is needed. Add {error.full_key}=... to the command."
    except OmegaConfBaseException as error:
        return f"{error.full_key} cannot be read: {str(error).splitlines()[0]}. Correct it."
    except OSError as error:
        return f"{error.filename or 'A file'}: {error.strerror or error}. Check the path and the free space."
    return None


def attempt_in_sweep(command: str, work: Work, config: DictConfig) -> str | None:
    """No exception but an interrupt ends a sweep."""
    try:
        return attempt(command, work, config)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}. Run this job alone for the traceback."
