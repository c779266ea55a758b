"""Run a command from its command line: compose its keys with Hydra, and end cleanly on bad input.

The rest of the package is imported where it is needed, so that --help and a refused key do not wait for it.
"""

import atexit
import gc
import os
import sys
import tempfile
import uuid
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipelines.cli.arguments import is_override, quoted, register_networks, spelled_out
from pipelines.cli.catalogue import CONF, default_options, options_of
from pipelines.cli.compose import choices_in, explain_hydra_error, read_keys, site_and_overrides, without_hydra
from pipelines.cli.defaults import as_dict, fill_open_keys
from pipelines.cli.site import Site
from pipelines.errors import CommandError, explain_os_error
from pipelines.runs.interrupts import on_sigterm_interrupt, was_terminated
from pipelines.settings.keys import Keys, SweepPosition

BAD_INPUT_STATUS = 2
CTRL_C_STATUS = 130
SIGTERM_STATUS = 143

_SWEEP_FLAGS = {"-m", "--multirun"}
_HELP_FLAGS = {"-h", "--help"}


def launch(command: str, arguments: list[str] | None = None, *, program: str | None = None) -> None:
    """Run a command, and exit with a one-line message if it cannot finish.

    Args:
        command: The command's name, such as "place".
        arguments: Its keys and flags. None takes those of this process.
        program: What the help calls the command, in place of `python -m pipelines.COMMAND`.
    """
    try:
        _launch(command, sys.argv[1:] if arguments is None else arguments, program)
    except CommandError as error:
        leave(str(error))
    except (HydraException, OmegaConfBaseException) as error:
        leave(explain_hydra_error(error, command))
    except OSError as error:
        leave(explain_os_error(error))
    except KeyboardInterrupt:
        status = SIGTERM_STATUS if was_terminated() else CTRL_C_STATUS
        leave("Interrupted. What had not finished was not written.", status)


def leave(message: str, status: int = BAD_INPUT_STATUS) -> NoReturn:
    """Print an error and exit."""
    from pipelines import terminal

    terminal.error(message)
    sys.exit(status)


def _launch(command: str, arguments: list[str], program: str | None) -> None:
    """Put the site file's keys before the typed ones, and print the help or hand them to Hydra."""
    is_sweep = not _SWEEP_FLAGS.isdisjoint(arguments)
    site_paths = [Path(item.removeprefix("site=")).expanduser() for item in arguments if item.startswith("site=")]
    if len(site_paths) > 1:
        raise CommandError("A run takes one site file. Merge them, or drop one.")
    if is_sweep and command == "daily":
        raise CommandError("daily keeps one state, so it cannot sweep. Compare settings with train or replay.")

    others = [item for item in arguments if item not in _SWEEP_FLAGS and not item.startswith("site=")]
    typed = [quoted(spelled_out(item, command), is_sweep) for item in others]
    site, typed = site_and_overrides(command, site_paths[0] if site_paths else None, typed)
    for_hydra = _with_overrides_first(site.overrides(), typed)
    register_networks(for_hydra)

    if not _HELP_FLAGS.isdisjoint(for_hydra):
        overrides = [] if is_sweep else [item for item in for_hydra if is_override(item)]
        print(_help(command, overrides, program))
        return

    sys.argv[1:] = ["--multirun", *for_hydra] if is_sweep else for_hydra
    with on_sigterm_interrupt(), tempfile.TemporaryDirectory(prefix=f"vnfcast-{uuid.uuid4().hex}") as scratch:
        try:
            _run_hydra(command, site, Path(scratch))
        except BaseException:
            _end_any_sweep(Path(scratch), complete=False)
            raise
        _end_any_sweep(Path(scratch), complete=True)


def _with_overrides_first(overrides: list[str], typed: list[str]) -> list[str]:
    """Insert overrides before the first typed one. Hydra refuses a flag between two overrides, so flags stay put."""
    first = next((index for index, item in enumerate(typed) if is_override(item)), 0)
    return [*typed[:first], *overrides, *typed[first:]]


def _run_hydra(command: str, site: Site, scratch: Path) -> None:
    """Let Hydra read `sys.argv`, and run each job that it composes."""
    os.environ.update({"HYDRA_FULL_ERROR": "1", "VNFCAST_INVOCATION": str(scratch)})
    gc.set_threshold(100_000)  # Large problems are millions of long-lived objects, which each collection would visit.
    atexit.register(gc.freeze)  # Python's last collections would take half a second to free what is freed anyway.

    task: Any = partial(_run_job, command, site, scratch)
    task.__module__ = f"pipelines.{command}"  # Hydra names the job after the module.
    main = hydra.main(str(CONF), command, version_base="1.3")(task)
    try:
        main()
    except MissingConfigException as error:
        missing = str(error.missing_cfg_file)
        if not missing.startswith("network/"):
            raise
        register_networks([missing.replace("/", "=", 1)])  # A config file chose one of topohub's.
        main()


def _run_job(command: str, site: Site, scratch: Path, config: DictConfig) -> float | None:
    """Run one composed job. In a sweep, return the figure that a sweeper such as Optuna's optimises."""
    hydra_config = HydraConfig.get()
    if Path.cwd().is_relative_to(scratch.resolve()):
        os.chdir(hydra_config.runtime.cwd)  # hydra.job.chdir led into a folder that does not outlast the sweep.

    if hydra_config.mode == RunMode.MULTIRUN:
        return _run_in_sweep(command, site, scratch, config)
    _run_alone(command, site, config)
    return None


def _run_alone(command: str, site: Site, config: DictConfig) -> None:
    """Run the only job, and exit with its status if that is not 0."""
    try:
        keys = _read_job_keys(command, config, site)
        from pipelines.commands import run_from_keys

        results = run_from_keys(keys)
    except CommandError as error:
        leave(str(error))  # Hydra would print the whole command line before an exception.

    if results.metrics.get("exit_status"):
        sys.exit(results.metrics["exit_status"])


def _run_in_sweep(command: str, site: Site, scratch: Path, config: DictConfig) -> float:
    """Run one job of a sweep, and return its figure. Refused keys fail this job alone."""
    from pipelines.sweeps.jobs import Job
    from pipelines.sweeps.sweep import take_job

    hydra_config = HydraConfig.get()
    overrides = site.typed_among(hydra_config.overrides.task)  # type: ignore[arg-type]
    job = Job(command, int(hydra_config.job.num), overrides, str(config.mlflow.experiment), scratch)
    try:
        keys = _read_job_keys(command, config, site)
        job = replace(job, keys=_at_position(keys, config, job.position))
    except CommandError as error:
        job = replace(job, error=str(error))
    return take_job(job, figure_awaited=not hydra_config.sweeper._target_.endswith("BasicSweeper"))


def _read_job_keys(command: str, config: DictConfig, site: Site) -> Keys:
    """Return the keys of the job that Hydra is running, or raise a CommandError."""
    try:
        return read_keys(command, config, HydraConfig.get(), site)
    except (HydraException, OmegaConfBaseException) as error:
        raise CommandError(explain_hydra_error(error, command)) from None


def _at_position(keys: Keys, config: DictConfig, position: SweepPosition) -> Keys:
    """Return the keys of a sweep's job. It writes below `output_dir`, unless an interpolation tells the jobs apart."""
    folder = as_dict(config)["output_dir"]
    if folder is not None and "${" not in str(folder):
        own_folder = Path(str(folder), str(position.number))
        keys = replace(keys, values={**keys.values, "output_dir": str(own_folder)})
    return replace(keys, position=position)


def _end_any_sweep(scratch: Path, *, complete: bool) -> None:
    """Close the sweep, if any job of one has started."""
    if any(scratch.glob("*.job")):
        from pipelines.sweeps.sweep import end_sweep

        end_sweep(scratch, complete=complete)


def _help(command: str, overrides: list[str], program: str | None) -> str:
    """Return a command's help. Hydra's own composes the config three times, and lists the groups of every command."""
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        composed = hydra.compose(command, overrides, return_hydra_config=True)
    config = without_hydra(composed)
    fill_open_keys(command, config, choices_in(command, composed.hydra))

    module = f"python -m pipelines.{command}"
    header = composed.hydra.help.header.replace(module, program or module)
    groups = "".join(f"  {group}: {', '.join(options_of(group))}\n" for group in default_options(command))
    return (
        f"{header}\n"
        f"Choose from each group with group=option:\n\n{groups}\n"
        "Set any key with key=value, or in a file given as site=site.yaml. Sweep with --multirun key=a,b:\n\n"
        f"{OmegaConf.to_yaml(config)}"
    )
