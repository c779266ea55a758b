"""Read the command line of `vnfcast paper NAME`. It has a few keys, and any others go to the experiments."""

import gc
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import TYPE_CHECKING

from pipelines.cli.arguments import key_of
from pipelines.cli.compose import load_keys
from pipelines.errors import CommandError
from pipelines.research import papers
from pipelines.runs.interrupts import on_sigterm_interrupt

if TYPE_CHECKING:
    from pipelines.research.claims.jobs import TrialJob
    from pipelines.research.claims.quantities import Experiment
    from pipelines.research.claims.rerun import RerunSettings
    from pipelines.research.claims.topics import Topic

SUMMARY = "Rerun a paper's experiments, and write its claims and figures."
_KEYS = {
    "experiments": "the experiments to run, as in a,b; by default all",
    "cases": "the cases to run; by default all",
    "skip": "cases not to run",
    "force": "true runs the chosen jobs again, as after a change to the code",
    "run": "false runs nothing, and reports on what has finished",
    "data": "a folder with the public data that some experiments need; without it they do not run",
    "jobs": "processes; by default one for each core",
    "output_dir": "by default outputs/papers/NAME",
    "page": "a Markdown page whose results to replace",
}
_REFUSED_GROUPS = ("experiment", "site", "cluster", "mlflow", "hydra")
_GC_THRESHOLD = 100_000  # as for the other commands
_HELP = f"""{SUMMARY}

  vnfcast paper nguyen
  vnfcast paper nguyen experiments=priced_tiers
  vnfcast paper nguyen cases=search force=true

Each job is kept when it ends. Run the command again, and only what is missing or has other settings runs.
The papers are {{names}}. `vnfcast paper NAME --help` lists its experiments.

{{keys}}

Any other key, such as seeds, goes to each experiment that runs."""


def paper(arguments: list[str]) -> None:
    """Rerun the paper that the first argument names, or print the help."""
    known_papers = sorted(module.name for module in iter_modules(papers.__path__))
    if not arguments or "-h" in arguments or "--help" in arguments:
        _print_help(arguments, known_papers)
        return
    name = arguments[0].lower()
    if name not in known_papers:
        raise CommandError(f"There is no paper {name}. Start with one of: {', '.join(known_papers)}.")
    own_keys, overrides = _split_arguments(arguments[1:])

    from pipelines import terminal
    from pipelines.research.claims.rerun import rerun

    gc.set_threshold(_GC_THRESHOLD)
    topics = _load_topics(name)
    experiments = _experiments_by_name(topics)
    settings = _read_settings(name, own_keys, overrides, experiments)
    with on_sigterm_interrupt(), terminal.calm():
        jobs = {}
        for experiment in experiments.values():
            given = overrides if experiment.name in settings.experiments else []
            try:
                jobs[experiment.name] = _experiment_jobs(experiment, own_keys, given)
            except CommandError as error:
                raise CommandError(f"{experiment.name}: {error}") from None
        rerun(settings, topics, jobs)


def _print_help(arguments: list[str], known_papers: list[str]) -> None:
    """Print the keys, and the experiments of each paper among the arguments."""
    keys = "\n".join(f"  {key:<13}{meaning}" for key, meaning in _KEYS.items())
    print(_HELP.format(names=", ".join(known_papers), keys=keys))
    for name in map(str.lower, arguments):
        if name not in known_papers:
            continue
        print(f"\nThe experiments of {name}:")
        for experiment in _experiments_by_name(_load_topics(name)).values():
            needs = f", which needs {experiment.needs[1]}" if experiment.needs else ""
            print(f"  {experiment.name}{needs}")


def _split_arguments(arguments: list[str]) -> tuple[dict[str, str], list[str]]:
    """Return the text of each of this command's own keys, and the arguments that go to the experiments."""
    own_keys = {}
    overrides = []
    for argument in arguments:
        key, _, text = argument.partition("=")
        if key in _KEYS:
            own_keys[key] = text
        else:
            overrides.append(argument)

    for key in map(key_of, overrides):
        if key.partition(".")[0] in _REFUSED_GROUPS or key.startswith("-"):
            raise CommandError(f"{key} is no key of paper. See vnfcast paper --help.")
    return own_keys, overrides


def _read_settings(
    name: str, own_keys: dict[str, str], overrides: list[str], experiments: dict[str, "Experiment"]
) -> "RerunSettings":
    """Check this command's own keys, and return them as settings."""
    from pipelines.research.claims.rerun import RerunSettings

    settings = RerunSettings(
        name,
        output_dir=Path(own_keys.get("output_dir", f"outputs/papers/{name}")).expanduser(),
        experiments=_read_experiments(own_keys, experiments),
        cases=_read_names(own_keys, "cases"),
        skip=_read_names(own_keys, "skip"),
        force=_read_flag(own_keys, "force", default=False),
        run=_read_flag(own_keys, "run", default=True),
        processes=_read_processes(own_keys.get("jobs", "-1")),
        page=Path(own_keys["page"]).expanduser() if "page" in own_keys else None,
        overrides=overrides,
    )
    if "data" in own_keys and not any(experiment.needs for experiment in experiments.values()):
        raise CommandError(f"No experiment of {name} needs data. Drop that key.")
    if not settings.run and (settings.force or settings.cases or settings.skip):
        raise CommandError("force, cases and skip have no effect with run=false. Drop them.")
    return settings


def _experiment_jobs(experiment: "Experiment", own_keys: dict[str, str], overrides: list[str]) -> list["TrialJob"]:
    """Return an experiment's jobs. Without the data that it needs there are none, or an error if the user named it."""
    from pipelines import terminal
    from pipelines.research.claims.jobs import list_jobs

    if experiment.needs:
        key, file = experiment.needs
        if "data" not in own_keys:
            missing = f"It needs {file}. Give data=FOLDER."
            if experiment.name in _read_names(own_keys, "experiments"):
                raise CommandError(missing)
            terminal.say(f"{experiment.name}: not run. {missing}")
            return []
        overrides = [_data_override(key, file, Path(own_keys["data"]).expanduser()), *overrides]
    return list_jobs(load_keys(experiment.command, f"experiment={experiment.name}", *overrides))


def _load_topics(name: str) -> list["Topic"]:
    """Import a paper's file, and return its topics."""
    return import_module(f"pipelines.research.papers.{name}").TOPICS


def _experiments_by_name(topics: list["Topic"]) -> dict[str, "Experiment"]:
    return {experiment.name: experiment for topic in topics for experiment in topic.experiments}


def _data_override(key: str, file: str, folder: Path) -> str:
    """Return the argument that sets `key` to the one file of this name, at any depth in the folder."""
    found = sorted(folder.rglob(file))
    if len(found) != 1:
        raise CommandError(f"{folder} has {len(found) or 'no'} files named {file}. Give a data folder with one.")
    quoted = str(found[0]).replace("'", r"\'")
    return f"{key}='{quoted}'"


def _read_experiments(own_keys: dict[str, str], known: Collection[str]) -> list[str]:
    """Return the experiments that the user named, or else all."""
    names = _read_names(own_keys, "experiments")
    for name in names:
        if name not in known:
            raise CommandError(f"This paper has no experiment {name}. Choose from: {', '.join(known)}.")
    return names or list(known)


def _read_names(own_keys: dict[str, str], key: str) -> list[str]:
    """Return the names in a key such as `a,b` or `[a,b]`, or none if it is not given."""
    return [name.strip() for name in own_keys[key].strip("[]").split(",")] if key in own_keys else []


def _read_flag(own_keys: dict[str, str], key: str, *, default: bool) -> bool:
    """Return the value of a key that is true or false."""
    text = own_keys.get(key, str(default)).lower()
    if text not in ("true", "false"):
        raise CommandError(f"{key}={own_keys[key]} is not allowed. Give true or false.")
    return text == "true"


def _read_processes(text: str) -> int:
    """Return the number of processes, which is -1 for one on each core."""
    if text != "-1" and not (text.isdecimal() and int(text)):
        raise CommandError(f"jobs={text} is not allowed. Give a whole number above 0, or -1 for every core.")
    return int(text)
