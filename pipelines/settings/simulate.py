"""The settings of `simulate`: one trial, or each point of an experiment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from forecasting import Margin, Model
from pipelines.settings.checks import Call, build, checked, fill, prepare, section, value
from pipelines.settings.infrastructure import NetworkSettings, ServiceSettings, read_network, read_services
from pipelines.settings.keys import Keys, Point
from pipelines.settings.links import LinkSettings, read_links
from pipelines.settings.run import RunSettings, read_run, read_seeds
from pipelines.settings.solver import SolverSettings, read_solver
from pipelines.settings.traffic import DataSettings, read_data
from placement import Admission, BackgroundTraffic

Figures = dict[str, float]


class Trial(Protocol):
    """One kind of simulation, as the group `trial` chooses it."""

    def check(self, settings: "TrialSettings") -> None:
        """Refuse settings that this trial cannot run with."""

    def assumptions(self, settings: "TrialSettings") -> list[str]:
        """Return a sentence for each thing that the trial assumes, for the report."""

    def run(self, settings: "TrialSettings", seed: int) -> list[Figures]:
        """Run the trial with one seed, and return its figures.

        There is one row, or one for each `x` on an axis of the trial's own. Rows with a `step` are its timeline.
        """


@dataclass(frozen=True, slots=True)
class TrialSettings:
    """The checked settings of one point of an experiment. A trial uses only some of them."""

    labels: Mapping[str, Any]  # its setting, case and x
    seed: int  # the first of the run's seeds
    encoding: str | None  # of the files that the trial reads, in whichever process it runs
    trial: Trial
    network: NetworkSettings
    services: ServiceSettings
    workload: Call[Any]
    links: LinkSettings
    admission: Admission | None
    policy: Call[Any]
    solver: SolverSettings
    data: DataSettings
    model: Model
    margin: Margin
    background: BackgroundTraffic

    def __post_init__(self) -> None:
        self.trial.check(self)


@dataclass(frozen=True, slots=True)
class SimulateSettings:
    """The checked settings of `simulate`.

    Attributes:
        run: The settings that every command has.
        points: The settings of each point. A run that is no experiment has one.
        seeds: Each point runs once with each.
        jobs: Trials to run at once, or -1 for one on each core.
        title: The experiment's title.
        axis: The key that the experiment varies.
        at: The values of that key.
        figures: The figures to show. Empty shows all.
        baseline: The case that the others are compared with.
    """

    run: RunSettings
    points: tuple[TrialSettings, ...]
    seeds: range
    jobs: int
    title: str | None
    axis: str | None
    at: list[Any]
    figures: list[str]
    baseline: str | None


def read(keys: Keys) -> SimulateSettings:
    """Return the settings of `simulate`, with those of each point."""
    points = tuple(map(_read_point, keys.points))
    return fill(SimulateSettings, keys, run=read_run(keys), points=points, seeds=read_seeds(keys))


def _read_point(point: Point) -> TrialSettings:
    """Return the settings of one point."""
    keys = point.keys
    return TrialSettings(
        labels=point.labels,
        seed=read_seeds(keys)[0],
        encoding=value(keys, "encoding", str | None),
        trial=build(keys, "trial"),
        network=read_network(keys),
        services=read_services(keys),
        workload=prepare(keys, "workload"),
        links=read_links(keys),
        admission=build(keys, "admission") if keys.get("admission._target_") else None,
        policy=prepare(keys, "policy", later=["solver", "stop", "admission"]),
        solver=read_solver(keys),
        data=read_data(keys),
        model=build(keys, "model"),
        margin=build(keys, "margin"),
        background=checked(BackgroundTraffic, "background", section(keys, "background"))(),
    )
