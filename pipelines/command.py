"""What every command does around its work: read the command line through Hydra, and end cleanly on bad input."""

import gc
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipelines.errors import CommandError
from pipelines.keys import CONF, INVOCATION, explain_key, groups_of
from pipelines.overrides import quoted, register_networks
from pipelines.termination import on_sigterm_interrupt, was_terminated

_SWEEP_FLAGS = {"-m", "--multirun"}


def launch(name: str, work: Callable[[DictConfig], None]) -> None:
    """Run `work` on the config `name`, with the overrides on the command line.

    The rest of the package is imported where it is needed, so that --help does not wait for it.
    """
    sweep = not _SWEEP_FLAGS.isdisjoint(sys.argv)
    arguments = [quoted(argument, sweep) for argument in sys.argv[1:] if argument not in _SWEEP_FLAGS]
    sys.argv[1:] = ["--multirun"] * sweep + arguments  # Hydra refuses the flag between two overrides.
    register_networks(arguments)
    try:
        if {"-h", "--help"}.isdisjoint(arguments):
            with on_sigterm_interrupt(), tempfile.TemporaryDirectory(prefix=f"vnfcast-{uuid.uuid4().hex}") as scratch:
                _run(name, work, Path(scratch))
        else:
            print(_help(name, [] if sweep else [item for item in arguments if "=" in item and item[0] != "-"]))
    except CommandError as error:
        _leave(str(error))
    except (HydraException, OmegaConfBaseException) as error:
        _leave(_explained(error, name))
    except OSError as error:
        _leave(f"{error.filename or 'A file'}: {error.strerror or error}. Check the path and the free space.")
    except KeyboardInterrupt:
        _leave("Interrupted. What had not finished was not written.", 143 if was_terminated() else 130)


def _run(name: str, work: Callable[[DictConfig], None], scratch: Path) -> None:
    os.environ.update({"HYDRA_FULL_ERROR": "1", INVOCATION: str(scratch)})
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    gc.set_threshold(100_000)  # Large problems are millions of long-lived objects, which each collection would visit.

    def job(config: DictConfig) -> None:
        from pipelines.job import attempt
        from pipelines.sweep import take_job

        if HydraConfig.get().mode == RunMode.MULTIRUN:
            take_job(name, work, config, scratch)
        elif error := attempt(name, work, config):
            _leave(error)

    job.__module__ = work.__module__  # Hydra names the job after the module.
    try:
        hydra.main(str(CONF), name, version_base="1.3")(job)()
        if any(scratch.glob("*.job")):
            from pipelines.remote import run_waiting_jobs

            run_waiting_jobs(scratch)
    except BaseException:
        _close_sweep(scratch, complete=False)
        raise
    _close_sweep(scratch, complete=True)


def _close_sweep(scratch: Path, *, complete: bool) -> None:
    if not any(scratch.glob("*.job")):
        return
    from pipelines.ranking import close_sweep
    from pipelines.sweep import jobs_in

    close_sweep(jobs := jobs_in(scratch), complete=complete)
    if complete and (failed := sum(job.error is not None for job in jobs)):
        raise CommandError(f"{failed} of {len(jobs)} jobs failed.")


def _help(name: str, overrides: list[str]) -> str:
    """Hydra's own help composes the config three times, and lists the groups of every command."""
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose(name, overrides, return_hydra_config=True)
    groups = "".join(f"  {group}: {', '.join(options)}\n" for group, options in groups_of(name).items())
    keys = OmegaConf.to_yaml(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]))
    return (
        f"{config.hydra.help.header}\nChoose from each group with group=option:\n\n{groups}\n"
        f"Set any key with key=value, sweep with --multirun key=a,b, and use Dask with cluster=tcp://HOST:8786:\n\n{keys}"
    )


def _leave(message: str, status: int = 2) -> NoReturn:
    from pipelines import terminal

    terminal.error(message)
    sys.exit(status)


def _explained(error: Exception, name: str) -> str:
    message = str(error).split("\nConfig search path")[0].split("See https")[0].strip()
    if stray := re.match(r"In 'experiment/(\w+)': Could not override", message):
        return f"The experiment {stray[1]} is not one of {name}'s. Run it with pipelines.simulate."
    if unknown := re.match(r"Could not override '([\w.]+)'", message):
        return explain_key(unknown[1], name)
    if "Override" in type(error).__name__:
        message = " ".join(message.removeprefix("Error parsing override ").split())
        return f"The command line cannot be read ({message}). Write key=value, and quote odd values: \"key='a,b'\"."
    return message
