"""What every command does around its work: read the command line through Hydra, and end cleanly on bad input."""

import gc
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from pathlib import Path

import hydra
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pipelines import terminal
from pipelines.errors import CommandError

CONF = Path(__file__).parents[1] / "conf"
INVOCATION = "VNFCAST_INVOCATION"  # names a scratch folder, the same for all jobs of one sweep
_TEXT_KEYS = re.compile(
    r"(\w+\.path|\w+\.\w+_column|study\.demands|forecast|problem|previous|output_dir|from_run)=(.+)", re.DOTALL
)


class _Reported(Exception):
    """A job has failed and said why. Unlike SystemExit, this lets the rest of a sweep go on."""


def launch(name: str, work: Callable[[DictConfig], None]) -> None:
    """Run `work` on the config `name`, with the overrides on the command line."""
    scratch = tempfile.TemporaryDirectory(prefix=f"vnfcast-{uuid.uuid4().hex}")
    os.environ.update({"HYDRA_FULL_ERROR": "1", INVOCATION: scratch.name})
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    gc.set_threshold(100_000)  # Large problems are millions of long-lived objects, which each collection would visit.
    sweep = not {"-m", "--multirun"}.isdisjoint(sys.argv)
    sys.argv[1:] = [_quoted(argument, sweep) for argument in sys.argv[1:]]
    _register_networks(sys.argv[1:])

    def job(config: DictConfig) -> None:
        if not _succeeds(partial(work, config)):
            raise _Reported if sweep else SystemExit(2)

    job.__module__ = work.__module__  # Hydra names the job after the module.
    try:
        hydra.main(str(CONF), name, version_base="1.3")(job)()
    except _Reported:
        sys.exit(2)
    except (HydraException, OmegaConfBaseException) as error:
        terminal.error(_explained(error, name))
        sys.exit(2)
    except KeyboardInterrupt:
        terminal.error("Interrupted. No results were written.")
        sys.exit(130)
    finally:
        scratch.cleanup()


def _succeeds(work: Callable[[], None]) -> bool:
    from forecasting import ForecastError
    from placement import PlacementError

    try:
        with terminal.calm():
            work()
        return True
    except (CommandError, ForecastError, PlacementError) as error:
        terminal.error(str(error))
    except MissingMandatoryValue as error:
        terminal.error(f"{error.full_key} is needed. Add {error.full_key}=... to the command.")
    except OSError as error:
        terminal.error(f"{error.filename or 'A file'}: {error.strerror or error}. Check the path and the free space.")
    return False


def _quoted(argument: str, sweep: bool) -> str:
    """Paths and names stay as typed, whatever Hydra's grammar would make of them. In a sweep, commas still split."""
    if not (match := _TEXT_KEYS.fullmatch(argument)) or match[2] == "null" or match[2][0] in "'\"" or "${" in match[2]:
        return argument
    values = match[2].split(",") if sweep and not Path(match[2]).exists() else [match[2]]
    return f"{match[1]}=" + ",".join(map(_literal, values))


def _literal(text: str) -> str:
    """In Hydra's quotes, only a quote and the backslashes before one need escaping."""
    text = str(Path(text).expanduser()) if text.startswith("~/") else text
    return "'" + re.sub(r"(\\*)('|$)", lambda end: end[1] * 2 + "\\'" * len(end[2]), text) + "'"


def _register_networks(arguments: list[str]) -> None:
    """Make `network=NAME` work for each of topohub's networks, without a file for each."""
    base = OmegaConf.load(CONF / "network" / "trained.yaml")
    for name in (name for argument in arguments if argument.startswith("network=") for name in argument[8:].split(",")):
        if name and not (CONF / "network" / f"{name}.yaml").exists():
            group, _, option = f"network/{name}".rpartition("/")
            ConfigStore.instance().store(option, OmegaConf.merge(base, {"name": name}), group, package="network")


def _explained(error: Exception, name: str) -> str:
    message = str(error).split("\nConfig search path")[0].split("See https")[0].strip()
    if unknown := re.match(r"Could not override '([\w.]+)'", message):
        configs = {path: OmegaConf.load(path) for path in [CONF / f"{name}.yaml", *CONF.glob("*/*.yaml")]}
        keys = {f"{path.parent.name}.{key!s}" for path, config in configs.items() for key in config}
        keys = {re.sub(r"^(conf|command)\.", "", key) for key in keys} | {path.parent.name for path in configs}
        if unknown[1] in keys:
            return f"{unknown[1]} belongs to another command or option (data.path needs data=file, say). See --help."
        near = get_close_matches(unknown[1], keys, n=1)
        return f"There is no key {unknown[1]}. " + (f"Did you mean {near[0]}?" if near else "See --help for the keys.")
    if "Override" in type(error).__name__:
        message = " ".join(message.removeprefix("Error parsing override ").split())
        return f"The command line cannot be read ({message}). Write key=value, and quote odd values: \"key='a,b'\"."
    return message
