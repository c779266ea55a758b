"""The settings of `replay`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from forecasting import Calendar, DataChecks, Margin, Model
from forecasting.files import suggestion
from pipelines.errors import CommandError
from pipelines.settings.autoscaler import read_autoscaler
from pipelines.settings.calendar import read_calendar
from pipelines.settings.checks import build, checked, fill, section, value
from pipelines.settings.effects import policy_names
from pipelines.settings.follow_up import commands_for
from pipelines.settings.infrastructure import read_costs
from pipelines.settings.keys import Keys
from pipelines.settings.run import RunSettings, read_run, read_seeds
from pipelines.settings.solver import SolverSettings, read_solver
from pipelines.settings.sources import InfrastructureSettings, read_infrastructure
from pipelines.settings.traffic import DataSettings, read_data
from placement import Autoscaler, BackgroundTraffic, Costs, LearningSolver, TrafficPolicy

StudySolver = Literal["milp", "search", "greedy", "first_fit", "random_fit"]

_RIVALS = ("static", "autoscaler")  # They give no advice, so place cannot ask them.


@dataclass(frozen=True, slots=True)
class Study:
    """The keys under `study`: the grid of Carpio et al.'s two-phase experiment."""

    demands: Path | None
    shift: PositiveInt
    server_capacities: list[PositiveFloat]
    chain_lengths: list[PositiveInt | None]
    minimise: list[Literal["all", "migrations", "replications", "cloud"]]
    first_solver: StudySolver
    solvers: list[StudySolver]

    def __post_init__(self) -> None:
        if not all((self.server_capacities, self.chain_lengths, self.minimise, self.solvers)):
            raise CommandError("The study needs at least one value in each of its lists.")


@dataclass(frozen=True, slots=True)
class ReplaySettings(InfrastructureSettings):
    """The keys of `replay`, typed and checked. conf/replay.yaml explains each."""

    run: RunSettings
    data: DataSettings
    checks: DataChecks
    solver: SolverSettings
    model: Model
    model_name: str
    margin: Margin
    calendar: Calendar | None
    holdout: NonNegativeInt | None
    period: PositiveInt
    horizon: PositiveInt
    headroom: Annotated[float, Field(ge=0, lt=1)]
    seeds: range
    jobs: int
    costs: Costs
    moves: Literal["worthwhile", "needed"]
    background: BackgroundTraffic
    policies: Mapping[str, TrafficPolicy]
    pool_policies: tuple[str, ...]  # those of the policies that are left out where no function has a pool
    autoscaler: Autoscaler | None  # runs on top of the policies
    cautions: list[Annotated[float, Field(ge=-10, le=10)]] | None
    follow_ups: Mapping[str, tuple[str, str]]  # the train and place commands, for each policy that place can ask
    study: Study | None  # runs in place of the policies

    def __post_init__(self) -> None:
        if self.horizon < self.period:
            raise CommandError(
                f"horizon={self.horizon} ends before the next planning time. Make it at least period={self.period}."
            )
        if self.previous and self.services.generate and len(self.seeds) > 1:
            raise CommandError("Each seed draws its own services, and previous can fit only one. Add seeds=1.")
        if self.study and not self.services.are_random_chains:
            raise CommandError("The study draws its own chains. Use services=generated.")


def read(keys: Keys) -> ReplaySettings:
    """Read and check the keys of `replay`."""
    solver = read_solver(keys)
    model = build(keys, "model")
    background = section(keys, "background")
    if background["links"] is None:
        background["links"] = 0.5 if isinstance(solver.solver, LearningSolver) else 0.0
    policies = _policies(keys)
    for_place = [name for name, policy in policies.items() if not policy.foresees and name not in _RIVALS]
    is_asked_for = keys.given("policies") or keys.given("policy.autoscaler")
    return fill(
        ReplaySettings,
        keys,
        run=read_run(keys),
        data=read_data(keys),
        checks=fill(DataChecks, keys, "checks."),
        **read_infrastructure(keys),
        solver=solver,
        model=model,
        model_name=keys.options.get("model", type(model).__name__),
        margin=build(keys, "margin"),
        calendar=read_calendar(keys),
        seeds=read_seeds(keys),
        costs=read_costs(keys),
        background=checked(BackgroundTraffic, "background", background)(),
        policies=policies,
        pool_policies=() if is_asked_for else ("autoscaler",),
        autoscaler=read_autoscaler(keys),
        follow_ups={name: commands_for(keys, name) for name in for_place},
        study=None if keys["study"] is None else checked(Study, "study", section(keys, "study"))(),
    )


def _policies(keys: Keys) -> dict[str, TrafficPolicy]:
    """Build the policies that `policies` names."""
    value(keys, "policies", list[str] | str)
    names = policy_names(keys)
    if not names:
        raise CommandError("policies is empty. Name at least one, as in policies=[observed,lookahead].")
    for name in names:
        if name not in keys["policy"]:
            raise CommandError(f"There is no policy {name}. {suggestion(name, keys['policy'])}")
    return {name: build(keys, f"policy.{name}") for name in names}
