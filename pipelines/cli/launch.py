"""What every command does around its work: read the command line through Hydra, and end cleanly on bad input."""

import atexit
import gc
import os
import sys
import tempfile
import uuid
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipelines.cli.arguments import quoted, register_networks, spelled_out
from pipelines.cli.catalogue import CONF, default_options, options_of
from pipelines.cli.compose import explain_hydra_error, read_keys, site_and_overrides
from pipelines.cli.site import Site
from pipelines.errors import CommandError, explain_os_error
from pipelines.runs.interrupts import on_sigterm_interrupt, was_terminated
from pipelines.settings.keys import Keys, SweepPosition

_SWEEP_FLAGS = {"-m", "--multirun"}


def launch(command: str, arguments: list[str] | None = None, *, program: str | None = None) -> None:
    """Run a command with these arguments, or else with the process's own.

    The rest of the package is imported where it is needed, so that --help and a refused key do not wait for it.
    """
    arguments = sys.argv[1:] if arguments is None else arguments
    sweep = not _SWEEP_FLAGS.isdisjoint(arguments)
    sites = [Path(item.removeprefix("site=")).expanduser() for item in arguments if item.startswith("site=")]
    others = (item for item in arguments if item not in _SWEEP_FLAGS and not item.startswith("site="))
    typed = [quoted(spelled_out(item, command), sweep) for item in others]
    try:
        if len(sites) > 1:
            raise CommandError("A run takes one site file. Merge them, or drop one.")
        if sweep and command == "daily":
            raise CommandError("daily keeps one state, so it cannot sweep. Compare settings with train or replay.")
        site, typed = site_and_overrides(command, sites[0] if sites else None, typed)
        register_networks(arguments := _in_hydras_order(site.overrides(), typed))
        if not {"-h", "--help"}.isdisjoint(arguments):
            overrides = [] if sweep else [item for item in arguments if "=" in item and item[0] != "-"]
            print(_help(command, overrides, program))
            return
        sys.argv[1:] = ["--multirun", *arguments] if sweep else arguments
        with on_sigterm_interrupt(), tempfile.TemporaryDirectory(prefix=f"vnfcast-{uuid.uuid4().hex}") as scratch:
            _run(command, site, Path(scratch))
    except CommandError as error:
        leave(str(error))
    except (HydraException, OmegaConfBaseException) as error:
        leave(explain_hydra_error(error, command))
    except OSError as error:
        leave(explain_os_error(error))
    except KeyboardInterrupt:
        leave("Interrupted. What had not finished was not written.", 143 if was_terminated() else 130)


def leave(message: str, status: int = 2) -> NoReturn:
    from pipelines import terminal

    terminal.error(message)
    sys.exit(status)


def _in_hydras_order(first: list[str], typed: list[str]) -> list[str]:
    """Hydra refuses a flag between two overrides, so those that stand before the first override stay there."""
    start = next((number for number, item in enumerate(typed) if "=" in item and item[0] != "-"), 0)
    return [*typed[:start], *first, *typed[start:]]


def _run(command: str, site: Site, scratch: Path) -> None:
    os.environ.update({"HYDRA_FULL_ERROR": "1", "VNFCAST_INVOCATION": str(scratch)})
    gc.set_threshold(100_000)  # Large problems are millions of long-lived objects, which each collection would visit.
    atexit.register(gc.freeze)  # Python's last collections would take half a second to free what is freed anyway.
    task: Any = partial(_take_job, command, site, scratch)
    task.__module__ = f"pipelines.{command}"  # Hydra names the job after the module.
    try:
        try:
            hydra.main(str(CONF), command, version_base="1.3")(task)()
        except MissingConfigException as error:
            if not str(error.missing_cfg_file).startswith("network/"):
                raise
            register_networks([str(error.missing_cfg_file).replace("/", "=", 1)])  # A config file chose it.
            hydra.main(str(CONF), command, version_base="1.3")(task)()
    except BaseException:
        _end_sweep(scratch, complete=False)
        raise
    _end_sweep(scratch, complete=True)


def _take_job(command: str, site: Site, scratch: Path, config: DictConfig) -> float | None:
    """Returns the figure that a sweeper such as Optuna's optimises."""
    own = HydraConfig.get()
    if Path.cwd().is_relative_to(scratch.resolve()):
        os.chdir(own.runtime.cwd)  # hydra.job.chdir led into a folder that does not outlast the sweep.
    keys = _keys_or_refusal(command, config, site)
    if own.mode != RunMode.MULTIRUN:
        if isinstance(keys, str):
            leave(keys)
        from pipelines.sweeps.jobs import attempt

        results, error = attempt(keys)
        if error:
            leave(error)
        if results and results.metrics.get("exit_status"):
            sys.exit(results.metrics["exit_status"])
        return None

    from pipelines.sweeps.jobs import Job
    from pipelines.sweeps.sweep import take_job

    job = Job(command, int(own.job.num), site.leave_out(own.overrides.task), str(config.mlflow.experiment), scratch)
    job = (
        replace(job, error=keys) if isinstance(keys, str) else replace(job, keys=_in_sweep(keys, config, job.position))
    )
    return take_job(job, figure_awaited=not own.sweeper._target_.endswith("BasicSweeper"))


def _keys_or_refusal(command: str, config: DictConfig, site: Site) -> Keys | str:
    """An exception would end a sweep, and make Hydra print the whole command line."""
    try:
        return read_keys(command, config, HydraConfig.get(), site)
    except CommandError as error:
        return str(error)
    except OmegaConfBaseException as error:
        return explain_hydra_error(error, command)


def _in_sweep(keys: Keys, config: DictConfig, position: SweepPosition) -> Keys:
    """Each job writes below `output_dir`, unless that tells the jobs apart by itself."""
    folder = cast(dict[str, Any], OmegaConf.to_container(config))["output_dir"]
    if folder is not None and "${" not in str(folder):
        keys = replace(keys, values={**keys.values, "output_dir": str(Path(str(folder), str(position.number)))})
    return replace(keys, position=position)


def _end_sweep(scratch: Path, *, complete: bool) -> None:
    if any(scratch.glob("*.job")):
        from pipelines.sweeps.sweep import end_sweep

        end_sweep(scratch, complete=complete)


def _help(command: str, overrides: list[str], program: str | None) -> str:
    """Hydra's own help composes the config three times, and lists the groups of every command."""
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose(command, overrides, return_hydra_config=True)
    module = f"python -m pipelines.{command}"
    groups = "".join(f"  {group}: {', '.join(options_of(group))}\n" for group in default_options(command))
    keys = OmegaConf.to_yaml(OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"]))
    return (
        f"{config.hydra.help.header.replace(module, program or module)}\n"
        f"Choose from each group with group=option:\n\n{groups}\n"
        f"Set any key with key=value, or in a file given as site=site.yaml. Sweep with --multirun key=a,b:\n\n{keys}"
    )
