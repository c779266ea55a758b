"""Requests that arrive and leave, on links that degrade."""

import logging
from dataclasses import dataclass
from random import Random

import pandas as pd
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from pipelines.errors import CommandError
from pipelines.inputs.estate import load_topology
from pipelines.inputs.links import LinkHistory
from pipelines.inputs.solver import load_solver
from pipelines.settings.simulate import Figures, TrialSettings
from placement.policies.immediate import Immediate
from placement.policies.windows import Windows
from placement.reliability.signals import connectivity_seen
from placement.simulation.arrivals import RequestPolicy, Script, poisson_arrivals
from placement.simulation.loop import play
from placement.simulation.replay import for_many_plans
from placement.simulation.requests import Simulation

log = logging.getLogger(__name__)

_SNAPSHOTS = 10  # of the simulated steps, at which connectivity is measured


@dataclass(frozen=True, slots=True)
class Requests:
    steps: PositiveInt = 300
    warm_up: NonNegativeInt = 20
    rate: NonNegativeFloat = 2.0
    holding: PositiveFloat | None = 20.0
    standing: NonNegativeInt = 30
    batched: bool = False

    def check(self, settings: TrialSettings) -> None:
        if self.warm_up >= self.steps:
            raise CommandError(f"trial.warm_up={self.warm_up} leaves none of {self.steps} steps to score. Lower it.")
        kind = settings.policy.target
        if not (kind is Windows or (kind is Immediate and settings.admission)):
            raise CommandError(
                "Requests need policy=windows, policy=batches, or policy=immediate with an admission method."
            )

    def assumptions(self, settings: TrialSettings) -> list[str]:
        changes = settings.links.changes
        notices = workload_assumptions(settings)
        if settings.links.path is None and (changes.stay_up < 1 or changes.flaky):
            notices.append("The links degrade at random (links.path).")
        return notices

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        topology = load_topology(settings.network, seed)
        random = Random(seed)
        setting, draw = settings.workload().source(topology, random)
        arrivals = poisson_arrivals(
            draw, self.steps, rate=self.rate, holding=self.holding, standing=self.standing, random=random
        )
        if self.batched:
            arrivals = tuple(arrival.at_next_step() for arrival in arrivals)
        history = LinkHistory.load(settings.links, list(setting.network.link), seed, self.steps)
        for notice in history.notices if history.measured and seed == settings.seed else ():
            log.info("Note: %s", notice)
        states = history.states
        if states.shape[1] < self.steps:
            raise CommandError(
                f"{settings.links.path}: has {states.shape[1]} steps. Add trial.steps={states.shape[1] // 2}, say."
            )
        up = pd.DataFrame(states).ffill(axis=1).fillna(1.0).to_numpy()
        script = Script(
            setting, arrivals, self.steps, self.warm_up, None if up.all() else up, settings.links.degradation
        )
        policy = _policy(settings)
        world = Simulation(script, seed)
        play(policy, world)
        figures = world.figures
        if isinstance(policy, Windows):
            figures["last_period"] = policy.last_period
        if script.up is not None:
            figures["link_entropy"] = float(history.signals.entropy(settings.links.window).mean())
            nodes = list(setting.network.node)
            simulated = up[:, -self.steps :]
            figures["connectivity"] = connectivity_seen(nodes, history.hops, simulated, _SNAPSHOTS)
        is_alone = not any(settings.labels.values()) and settings.labels["x"] is None
        return [figures, *world.timeline] if is_alone else [figures]


def workload_assumptions(settings: TrialSettings) -> list[str]:
    if "path" in settings.workload.arguments:
        return []
    return ["The requests, servers and capacities are generated (workload)."]


def _policy(settings: TrialSettings) -> RequestPolicy:
    if settings.policy.target is Immediate:
        return settings.policy(admission=settings.admission)
    solver = for_many_plans(load_solver(settings.solver))
    return settings.policy(solver=solver, stop=settings.solver.stop, admission=settings.admission)
