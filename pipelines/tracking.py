"""One command as one MLflow run, whose results appear whole or not at all."""

import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pipelines import settings, terminal
from pipelines.command import INVOCATION
from pipelines.store import COMMAND_TAG, Store, locked

FORMAT = 1


@dataclass
class Run:
    """A command writes its files into `folder`, and fills in the rest."""

    store: Store
    id: str
    folder: Path
    scratch: Path
    metrics: dict[str, Any] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)  # for run.json; those that are text become tags too


@contextmanager
def tracked(command: str, config: DictConfig) -> Iterator[Run]:
    resolved, store = settings.plain(config), Store.open(settings.value(config, "mlflow.experiment", str))
    client, hydra = store.client, HydraConfig.get()
    overrides = " ".join(item for item in hydra.overrides.task if not item.startswith("output_dir"))
    tags = {COMMAND_TAG: command, "vnfcast.version": version("vnfcast")}
    if hydra.mode == RunMode.MULTIRUN:
        tags["mlflow.parentRunId"] = _sweep(store, command)
    name = settings.value(config, "mlflow.run_name", str | None) or f"{command} {overrides}".strip()[:120]
    run_id = client.create_run(store.experiment, tags=tags, run_name=name).info.run_id
    try:
        choices = {group: option for group, option in hydra.runtime.choices.items() if "/" not in group}
        _log(store, run_id, params=dict(_flattened(resolved)) | choices)
        target = _output_folder(config, command, run_id)
        with tempfile.TemporaryDirectory(prefix="vnfcast") as scratch, _staging(target) as folder:
            run = Run(store, run_id, folder, Path(scratch))
            yield run
            _record(run, command, resolved)
    except BaseException as error:
        client.set_terminated(run_id, "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
        raise
    client.set_terminated(run_id)
    terminal.say(f"Results: {target}{os.sep}  (open report.html)")
    first = "" if store.uri.startswith("http") else "start `mlflow ui`, then "
    terminal.say(f"MLflow:  run {run_id}; {first}open {store.link()}")


def read_facts(folder: Path) -> dict[str, Any]:
    """What a run noted in its run.json, or nothing if the folder has none that can be read."""
    try:
        return dict(json.loads((folder / "run.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _output_folder(config: DictConfig, command: str, run_id: str) -> Path:
    hydra, chosen = HydraConfig.get(), settings.value(config, "output_dir", str | None)
    if chosen is None:
        return Path("outputs", command, f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{run_id[:6]}")
    own = "${" in str(OmegaConf.to_container(config)["output_dir"])  # type: ignore[call-overload,index]
    return Path(chosen, str(hydra.job.num)) if hydra.mode == RunMode.MULTIRUN and not own else Path(chosen)


@contextmanager
def _staging(target: Path) -> Iterator[Path]:
    """A hidden folder whose contents move into `target` on success. metrics.json goes last, to mark a whole result."""
    made = [folder for folder in (target, *target.parents) if not folder.exists()]
    target.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(dir=target, prefix=".unfinished") as folder:
            yield Path(folder)
            (target / "metrics.json").unlink(missing_ok=True)
            for path in sorted(Path(folder).iterdir(), key=lambda path: path.name == "metrics.json"):
                if path.is_dir():
                    shutil.copytree(path, target / path.name, dirs_exist_ok=True)
                else:
                    path.replace(target / path.name)
    finally:
        if made and not any(target.iterdir()):
            target.rmdir()


def _record(run: Run, command: str, config: Mapping[str, Any]) -> None:
    metrics = {key: None if isinstance(x, float) and not isfinite(x) else x for key, x in run.metrics.items()}
    facts = {"format": FORMAT, "command": command, "run_id": run.id, **run.facts}
    for name, content in (("metrics.json", metrics), ("run.json", facts)):
        (run.folder / name).write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    (run.folder / "config.yaml").write_text(OmegaConf.to_yaml(config), encoding="utf-8")
    texts = {f"vnfcast.{key}": item for key, item in (run.facts | metrics).items() if isinstance(item, str)}
    _log(run.store, run.id, metrics={key: x for key, x in metrics.items() if isinstance(x, int | float)}, tags=texts)
    run.store.client.log_artifacts(run.id, str(run.folder))


def _log(store: Store, run_id: str, **kinds: Mapping[str, Any]) -> None:
    from mlflow.entities import Metric, Param, RunTag

    now = int(time.time() * 1000)
    store.client.log_batch(
        run_id,
        [Metric(key, float(item), now, 0) for key, item in kinds.get("metrics", {}).items()],
        [Param(key, str(item)[:6000]) for key, item in kinds.get("params", {}).items()],
        [RunTag(key, item[:5000]) for key, item in kinds.get("tags", {}).items()],
    )


def _flattened(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in config.items():
        if isinstance(item, Mapping):
            yield from _flattened(item, f"{prefix}{key}.")
        elif key != "_target_":
            yield f"{prefix}{key}", item


def _sweep(store: Store, command: str) -> str:
    """The run under which this sweep's runs are grouped. Whichever job comes first makes it."""
    sweep = Path(os.environ[INVOCATION]).name
    with locked(store.uri):
        if found := store.client.search_runs([store.experiment], f"tags.`vnfcast.sweep` = '{sweep}'"):
            return found[0].info.run_id
        parent = store.client.create_run(store.experiment, tags={"vnfcast.sweep": sweep}, run_name=f"{command} sweep")
        store.client.set_terminated(parent.info.run_id)
        return parent.info.run_id
