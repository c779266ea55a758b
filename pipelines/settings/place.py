"""The settings of `place`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt

from forecasting.files import suggestion
from pipelines.errors import CommandError
from pipelines.settings.autoscaler import read_autoscaler
from pipelines.settings.checks import build, fill, section, value
from pipelines.settings.effects import place_policy
from pipelines.settings.export import KubernetesSettings, read_export
from pipelines.settings.infrastructure import read_costs
from pipelines.settings.keys import Keys
from pipelines.settings.links import LinkSettings, read_links
from pipelines.settings.run import RunSettings, read_run
from pipelines.settings.solver import SolverSettings, read_solver
from pipelines.settings.sources import Sources, read_sources
from placement import Autoscaler, Costs, LearningSolver, Problem, Search, Stop, TrafficPolicy

POLICY_ITERATIONS = 2000  # as in replay


@dataclass(frozen=True, slots=True)
class PlaceSettings:
    """The keys of `place`, typed and checked. conf/place.yaml explains each."""

    run: RunSettings
    sources: Sources
    links: LinkSettings
    solver: SolverSettings
    costs: Costs
    moves: Literal["worthwhile", "needed"]
    turn_down: tuple[str, ...]
    failures: bool
    max_chance: Annotated[float, Field(ge=0, le=1)]
    exit_status: bool
    export: KubernetesSettings | None
    # A policy makes the plan:
    policy: TrafficPolicy | None
    policy_name: str | None
    period: PositiveInt | None
    autoscaler: Autoscaler | None
    # Or else the solver does, for one rate a demand:
    plan_for: Literal["upper", "mean", "observed", "overprovisioned"] | None
    weights: Mapping[str, float]  # only those that were given
    one_replica_per_path: bool
    migrate: Annotated[float, Field(ge=0, le=1)] | None

    def __post_init__(self) -> None:
        if self.links.use == "prune" and isinstance(self.solver.solver, LearningSolver):
            raise CommandError("The ucb solver learns on the whole network, so it cannot prune. Use links.use=price.")

    def autoscaler_on(self, problem: Problem) -> Autoscaler | None:
        """Return the autoscaler that runs on top of a problem's pools: the export's if it writes any, or the user's."""
        if self.autoscaler and not problem.pools:
            raise CommandError("An autoscaler sizes pools, and no function has one. Drop autoscaler.on_top.")
        if self.export and self.export.exporter.autoscaler and not self.export.exporter.base_dir:
            return self.export.exporter.autoscaler_on_pools(problem)
        return self.autoscaler


def read(keys: Keys) -> PlaceSettings:
    """Read and check the keys of `place`."""
    weights = value(keys, "weights", dict[str, NonNegativeFloat | None])
    turn_down = value(keys, "turn_down", str | list[str] | None) or []
    name = place_policy(keys)
    if keys.position and keys["exit_status"] and "exit_status" not in keys.from_site:
        raise CommandError("exit_status has no effect here: a sweep has an outcome for each job. Drop exit_status.")

    return fill(
        PlaceSettings,
        keys,
        run=read_run(keys),
        sources=read_sources(keys),
        links=read_links(keys),
        solver=_solver_for_policy(keys) if name else read_solver(keys),
        costs=read_costs(keys),
        turn_down=(turn_down,) if isinstance(turn_down, str) else tuple(turn_down),
        export=read_export(keys),
        policy=_policy(keys, name) if name else None,
        policy_name=name,
        autoscaler=read_autoscaler(keys),
        weights={term: weight for term, weight in weights.items() if weight is not None},
    )


def _policy(keys: Keys, name: str) -> TrafficPolicy:
    """Build the policy of this name, and refuse one that only a replay can run."""
    known = section(keys, "policy", without=["name"])
    if name not in known:
        raise CommandError(f"There is no policy {name}. {suggestion(name, known)}")
    policy: TrafficPolicy = build(keys, f"policy.{name}")
    if policy.foresees:
        raise CommandError(f"policy={name} needs the traffic to come, so only replay can run it. Choose another.")
    return policy


def _solver_for_policy(keys: Keys) -> SolverSettings:
    """Read the solver, with replay's defaults. So the plan is the one that replay judged, on any machine."""
    settings = read_solver(keys)
    if not keys.given("solver"):
        settings = replace(settings, name="search", solver=Search(1, bound=False))
    if isinstance(settings.solver, Search) and not (keys.given("time_limit") or keys.given("iterations")):
        settings = replace(settings, stop=Stop(iterations=POLICY_ITERATIONS))
    return settings
