"""The jobs of one `--multirun`. Each leaves a note in a scratch folder, from whichever process it runs in."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from hydra.conf import HydraConf, JobConf, OverridesConf, RuntimeConf
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import setup_globals
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from pipelines import settings, terminal
from pipelines.job import Work, attempt_in_sweep


@dataclass(frozen=True, slots=True)
class Job:
    command: str
    number: int
    overrides: list[str]
    choices: dict[str, str]
    config: str  # YAML
    cluster: str | None
    experiment: str
    error: str | None = "It did not finish."

    @classmethod
    def current(cls, command: str, config: DictConfig) -> "Job":
        hydra = HydraConfig.get()
        return cls(
            command, int(hydra.job.num), settings.overrides(hydra), dict(hydra.runtime.choices),
            OmegaConf.to_yaml(config), config.cluster and str(config.cluster), str(config.mlflow.experiment),
        )  # fmt: skip

    def make_current(self) -> DictConfig:
        """In another process: set what commands ask of Hydra, and return the config."""
        hydra = HydraConf(
            mode=RunMode.MULTIRUN,
            job=JobConf(name=self.command, num=self.number),
            overrides=OverridesConf(task=self.overrides),
            runtime=RuntimeConf(cwd=str(Path.cwd()), choices=self.choices),
        )
        setup_globals()
        HydraConfig.instance().set_config(OmegaConf.create({"hydra": hydra}))
        config = DictConfig(OmegaConf.create(self.config))
        OmegaConf.set_struct(config, True)
        return config

    def save(self, folder: Path) -> None:
        (draft := folder / f"{self.number}.draft").write_text(json.dumps(asdict(self)))
        draft.replace(folder / f"{self.number}.job")


def take_job(command: str, work: Work, config: DictConfig, folder: Path) -> None:
    """Run the job that Hydra has composed. One for a cluster is only noted: those are sent together."""
    (job := Job.current(command, config)).save(folder)
    if not job.cluster:
        terminal.say(f"\nJob {job.number}: {' '.join(job.overrides)}", "bold")
        finish(job, attempt_in_sweep(command, work, config), folder)


def finish(job: Job, error: str | None, folder: Path) -> None:
    replace(job, error=error).save(folder)
    if error:
        terminal.error(f"Job {job.number}: {error}")


def jobs_in(folder: Path) -> list[Job]:
    return sorted((Job(**json.loads(path.read_text())) for path in folder.glob("*.job")), key=lambda job: job.number)
