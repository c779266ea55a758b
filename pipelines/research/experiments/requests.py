"""Simulate requests that arrive and leave, on links that degrade."""

import logging
from dataclasses import dataclass
from random import Random

import pandas as pd
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from pipelines.errors import CommandError
from pipelines.inputs.infrastructure import load_topology
from pipelines.inputs.links import load_link_states
from pipelines.inputs.solver import load_solver
from pipelines.settings.simulate import Figures, TrialSettings
from placement import LinkStates, Network
from placement.policies.immediate import Immediate
from placement.policies.windows import Windows
from placement.simulation.arrivals import RequestPolicy, Script, poisson_arrivals
from placement.simulation.loop import play
from placement.simulation.replay import for_many_plans
from placement.simulation.requests import Simulation

log = logging.getLogger(__name__)

_SNAPSHOTS = 10  # of the simulated steps, at which connectivity is measured


@dataclass(frozen=True, slots=True)
class Requests:
    """This trial measures how many arriving requests a policy admits, and how much of their traffic it carries.

    Attributes:
        steps: How many steps are simulated.
        warm_up: The first steps, which are not scored.
        rate: The mean number of arrivals in a step.
        holding: The mean number of steps for which a request stays. None is for ever.
        standing: How many requests are there from the start.
        batched: Whether each arrival waits for the next step.
    """

    steps: PositiveInt = 300
    warm_up: NonNegativeInt = 20
    rate: NonNegativeFloat = 2.0
    holding: PositiveFloat | None = 20.0
    standing: NonNegativeInt = 30
    batched: bool = False

    def check(self, settings: TrialSettings) -> None:
        """Refuse a warm-up that takes every step, and a policy that does not handle requests."""
        if self.warm_up >= self.steps:
            raise CommandError(f"trial.warm_up={self.warm_up} leaves none of {self.steps} steps to score. Lower it.")
        policy_type = settings.policy.target
        if not (policy_type is Windows or (policy_type is Immediate and settings.admission)):
            raise CommandError(
                "Requests need policy=windows, policy=batches, or policy=immediate with an admission method."
            )

    def assumptions(self, settings: TrialSettings) -> list[str]:
        """Return what the trial assumes, for the report."""
        changes = settings.links.changes
        notices = workload_assumptions(settings)
        if settings.links.path is None and (changes.stay_up < 1 or changes.flaky):
            notices.append("The links degrade at random (links.path).")
        return notices

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        """Simulate one seed, and return a row of figures. Outside an experiment, a row for each step follows it."""
        topology = load_topology(settings.network, seed)
        random = Random(seed)
        setting, draw = settings.workload().source(topology, random)
        arrivals = poisson_arrivals(
            draw, self.steps, rate=self.rate, holding=self.holding, standing=self.standing, random=random
        )
        if self.batched:
            arrivals = tuple(arrival.at_next_step() for arrival in arrivals)

        history = self._link_history(settings, setting.network, seed)
        up = pd.DataFrame(history.states).ffill(axis=1).fillna(1.0).to_numpy()  # A link stays as it was last seen.
        changing_links = None if up.all() else up
        script = Script(setting, arrivals, self.steps, self.warm_up, changing_links, settings.links.degradation)
        policy = _build_policy(settings)
        simulation = Simulation(script, seed)
        play(policy, simulation)

        figures = simulation.figures
        if isinstance(policy, Windows):
            figures["last_period"] = policy.last_period
        if changing_links is not None:
            simulated = LinkStates(history.hops, up[:, -self.steps :])
            figures["link_entropy"] = float(history.signals.entropy(settings.links.window).mean())
            figures["connectivity"] = simulated.connectivity_seen(list(setting.network.node), _SNAPSHOTS)

        is_in_experiment = any(settings.labels.values()) or settings.labels["x"] is not None
        return [figures] if is_in_experiment else [figures, *simulation.timeline]

    def _link_history(self, settings: TrialSettings, network: Network, seed: int) -> LinkStates:
        """Read or generate the links' states, whose last steps are those to simulate."""
        history = load_link_states(settings.links, list(network.link), seed, self.steps)
        if history.measured and seed == settings.seed:
            for notice in history.notices:
                log.info("Note: %s", notice)

        steps = history.states.shape[1]
        if steps < self.steps:
            raise CommandError(f"{settings.links.path}: has {steps} steps. Add trial.steps={steps // 2}, say.")
        return history


def workload_assumptions(settings: TrialSettings) -> list[str]:
    """Return a notice if the workload is generated, and not read from a file."""
    if "path" in settings.workload.arguments:
        return []
    return ["The requests, servers and capacities are generated (workload)."]


def _build_policy(settings: TrialSettings) -> RequestPolicy:
    """Return the policy with its admission method, and with a solver if it plans."""
    if settings.policy.target is Immediate:
        return settings.policy(admission=settings.admission)
    solver = for_many_plans(load_solver(settings.solver))
    return settings.policy(solver=solver, stop=settings.solver.stop, admission=settings.admission)
