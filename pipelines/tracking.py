"""One command as one MLflow run, whose results appear whole or not at all."""

import json
import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pipelines import settings, terminal
from pipelines.keys import flattened
from pipelines.results import files_in, read_facts, staged
from pipelines.store import COMMAND_TAG, FOLDER_TAG, JOB_TAG, Store
from pipelines.termination import stop_if_terminated

__all__ = ["Run", "read_facts", "tracked"]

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
    with store.explaining():
        run_id = _start(store, command, config)
        try:
            choices = {group: option for group, option in HydraConfig.get().runtime.choices.items() if "/" not in group}
            target = _output_folder(config, command, run_id)
            _log(store, run_id, params=dict(flattened(resolved)) | choices, tags={FOLDER_TAG: str(target)})
            with tempfile.TemporaryDirectory(prefix="vnfcast") as scratch, staged(target) as folder:
                run = Run(store, run_id, folder, Path(scratch))
                yield run
                stop_if_terminated()
                _record(run, command, resolved)
        except BaseException as error:
            with suppress(Exception):  # The store may be what failed. The run then stays RUNNING.
                store.client.set_terminated(run_id, "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
            raise
        store.client.set_terminated(run_id)
    terminal.say(f"Results: {target}{os.sep}  (open report.html)")
    first = "" if store.uri.startswith("http") else "start `mlflow ui`, then "
    terminal.say(f"MLflow:  run {run_id}; {first}open {store.link()}")


def _start(store: Store, command: str, config: DictConfig) -> str:
    hydra = HydraConfig.get()
    overrides = " ".join(item for item in settings.overrides(hydra) if not item.startswith(("output_dir", "cluster")))
    tags = {COMMAND_TAG: command, "vnfcast.version": version("vnfcast")}
    if hydra.mode == RunMode.MULTIRUN:
        tags |= {"mlflow.parentRunId": store.sweep_run(command), JOB_TAG: str(hydra.job.num)}
    name = settings.value(config, "mlflow.run_name", str | None) or f"{command} {overrides}".strip()[:120]
    return store.client.create_run(store.experiment, tags=tags, run_name=name).info.run_id


def _output_folder(config: DictConfig, command: str, run_id: str) -> Path:
    hydra, chosen = HydraConfig.get(), settings.value(config, "output_dir", str | None)
    if chosen is None:
        return Path("outputs", command, f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{run_id[:6]}")
    own = "${" in str(OmegaConf.to_container(config)["output_dir"])  # type: ignore[call-overload,index]
    return Path(chosen, str(hydra.job.num)) if hydra.mode == RunMode.MULTIRUN and not own else Path(chosen)


def _record(run: Run, command: str, config: Mapping[str, Any]) -> None:
    metrics = {key: None if isinstance(x, float) and not isfinite(x) else x for key, x in run.metrics.items()}
    files = sorted({*files_in(run.folder), "config.yaml", "metrics.json", "run.json"})
    facts = {"format": FORMAT, "command": command, "run_id": run.id, **run.facts, "files": files}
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
