"""`vnfcast paper NAME`. Its few keys are read here, and any others go to the experiments."""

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
_HELP = f"""{SUMMARY}

  vnfcast paper nguyen
  vnfcast paper nguyen experiments=priced_tiers
  vnfcast paper nguyen cases=search force=true

Each job is kept when it ends. Run the command again, and only what is missing or has other settings runs.
The papers are {{names}}. `vnfcast paper NAME --help` lists its experiments.

{{keys}}

Any other key, such as seeds, goes to each experiment that runs."""


def paper(arguments: list[str]) -> None:
    known = sorted(module.name for module in iter_modules(papers.__path__))
    if not arguments or not {"-h", "--help"}.isdisjoint(arguments):
        keys = "\n".join(f"  {key:<13}{meaning}" for key, meaning in _KEYS.items())
        print(_HELP.format(names=", ".join(known), keys=keys))
        for name in (item.lower() for item in arguments if item.lower() in known):
            print(f"\nThe experiments of {name}:")
            for experiment in _by_name(_topics(name)).values():
                print(f"  {experiment.name}" + (f", which needs {experiment.needs[1]}" if experiment.needs else ""))
        return
    name = arguments[0].lower()
    rest = arguments[1:]
    if name not in known:
        raise CommandError(f"There is no paper {name}. Start with one of: {', '.join(known)}.")
    own = {key: text for key, _, text in (item.partition("=") for item in rest) if key in _KEYS}
    overrides = [item for item in rest if item.partition("=")[0] not in _KEYS]
    for key in map(key_of, overrides):
        if key.partition(".")[0] in ("experiment", "site", "cluster", "mlflow", "hydra") or key.startswith("-"):
            raise CommandError(f"{key} is no key of paper. See vnfcast paper --help.")

    from pipelines import terminal
    from pipelines.research.claims.rerun import Rerun, rerun

    gc.set_threshold(100_000)  # as for the other commands
    topics = _topics(name)
    experiments = _by_name(topics)
    wanted = Rerun(
        name,
        output_dir=Path(own.get("output_dir", f"outputs/papers/{name}")).expanduser(),
        experiments=_chosen(own, experiments),
        cases=_names(own, "cases"),
        skip=_names(own, "skip"),
        force=_flag(own, "force", default=False),
        run=_flag(own, "run", default=True),
        processes=_processes(own.get("jobs", "-1")),
        page=Path(own["page"]).expanduser() if "page" in own else None,
        overrides=overrides,
    )
    if "data" in own and not any(experiment.needs for experiment in experiments.values()):
        raise CommandError(f"No experiment of {name} needs data. Drop that key.")
    if not wanted.run and (wanted.force or wanted.cases or wanted.skip):
        raise CommandError("force, cases and skip have no effect with run=false. Drop them.")
    with on_sigterm_interrupt(), terminal.calm():
        jobs = {}
        for experiment in experiments.values():
            given = overrides if experiment.name in wanted.experiments else []
            try:
                jobs[experiment.name] = _jobs(experiment, own, given)
            except CommandError as error:
                raise CommandError(f"{experiment.name}: {error}") from None
        rerun(wanted, topics, jobs)


def _jobs(experiment: "Experiment", own: dict[str, str], overrides: list[str]) -> list["TrialJob"]:
    """There are none without the data that it needs. That is an error if the user named it."""
    from pipelines import terminal
    from pipelines.research.claims.jobs import jobs_of

    if experiment.needs:
        key, file = experiment.needs
        if "data" not in own:
            missing = f"It needs {file}. Give data=FOLDER."
            if experiment.name in _names(own, "experiments"):
                raise CommandError(missing)
            terminal.say(f"{experiment.name}: not run. {missing}")
            return []
        overrides = [_data_key(key, file, Path(own["data"]).expanduser()), *overrides]
    return jobs_of(load_keys(experiment.command, f"experiment={experiment.name}", *overrides))


def _topics(name: str) -> list["Topic"]:
    return import_module(f"pipelines.research.papers.{name}").TOPICS


def _by_name(topics: list["Topic"]) -> dict[str, "Experiment"]:
    return {experiment.name: experiment for topic in topics for experiment in topic.experiments}


def _data_key(key: str, file: str, folder: Path) -> str:
    """The file may be at any depth."""
    found = sorted(folder.rglob(file))
    if len(found) != 1:
        raise CommandError(f"{folder} has {len(found) or 'no'} files named {file}. Give a data folder with one.")
    quoted = str(found[0]).replace("'", r"\'")
    return f"{key}='{quoted}'"


def _chosen(own: dict[str, str], known: Collection[str]) -> list[str]:
    for name in (names := _names(own, "experiments")):
        if name not in known:
            raise CommandError(f"This paper has no experiment {name}. Choose from: {', '.join(known)}.")
    return names or list(known)


def _names(own: dict[str, str], key: str) -> list[str]:
    return [name.strip() for name in own[key].strip("[]").split(",")] if key in own else []


def _flag(own: dict[str, str], key: str, *, default: bool) -> bool:
    text = own.get(key, str(default)).lower()
    if text not in ("true", "false"):
        raise CommandError(f"{key}={own[key]} is not allowed. Give true or false.")
    return text == "true"


def _processes(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text)):
        raise CommandError(f"jobs={text} is not allowed. Give a whole number above 0, or -1 for every core.")
    return int(text)
