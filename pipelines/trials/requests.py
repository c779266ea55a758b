"""Requests that arrive and leave, on links that degrade."""

import logging
from dataclasses import dataclass
from random import Random
from typing import Annotated

import pandas as pd
from hydra.utils import get_object
from omegaconf import DictConfig
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from pipelines import inputs, settings, solvers
from pipelines.errors import CommandError
from pipelines.links import LinkHistory
from pipelines.trials.grid import Figures
from placement.policies.immediate import Immediate
from placement.policies.windows import Windows
from placement.timeline.arrivals import RequestPolicy, Script, poisson_arrivals
from placement.timeline.loop import play
from placement.timeline.simulation import Simulation

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Requests:
    steps: PositiveInt = 300
    warm_up: NonNegativeInt = 20
    rate: NonNegativeFloat = 2.0
    holding: PositiveFloat | None = 20.0
    standing: NonNegativeInt = 30
    batched: bool = False

    def run(self, config: DictConfig, seed: int) -> list[Figures]:
        if self.warm_up >= self.steps:
            raise CommandError(f"trial.warm_up={self.warm_up} leaves none of {self.steps} steps to score. Lower it.")
        topology, random = inputs.load_topology(settings.plain(config.network), seed), Random(seed)
        setting, draw = settings.build(config, "workload").source(topology, random)
        arrivals = poisson_arrivals(
            draw, self.steps, rate=self.rate, holding=self.holding, standing=self.standing, random=random
        )
        if self.batched:
            arrivals = tuple(arrival.at_next_step() for arrival in arrivals)
        history = LinkHistory.of(config, list(setting.network.link), seed, self.steps)
        for notice in history.notices if history.measured and seed == config.seed else ():
            log.info("Note: %s", notice)
        states = history.states
        if states.shape[1] < self.steps:
            raise CommandError(
                f"{config.links.path}: has {states.shape[1]} steps. Add trial.steps={states.shape[1] // 2}, say."
            )
        up = pd.DataFrame(states).ffill(axis=1).fillna(1.0).to_numpy()
        degradation = settings.value(config, "links.degradation", Annotated[float, Field(gt=0, le=1)])
        script = Script(setting, arrivals, self.steps, self.warm_up, None if up.all() else up, degradation)
        play(_policy(config), world := Simulation(script, seed))
        alone = not (config.cases or config.settings or config.at)
        return [world.figures, *(world.timeline if alone else ())]


def _policy(config: DictConfig) -> RequestPolicy:
    admission = settings.build(config, "admission") if "_target_" in config.admission else None
    keys = settings.plain(config.policy)
    kind = get_object(keys.pop("_target_"))
    if kind is Immediate and admission:
        return settings.call(Immediate, "policy", keys, admission=admission)
    if kind is not Windows:
        raise CommandError(
            "Requests need policy=windows, policy=batches, or policy=immediate with an admission method."
        )
    given = {"solver": solvers.for_many(config), "stop": inputs.stop_of(config), "admission": admission}
    return settings.call(Windows, "policy", keys, **given)
