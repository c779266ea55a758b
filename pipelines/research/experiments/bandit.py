"""The same few instances placed round after round, under background traffic (Yao et al., sections 4.3 and 6.2.4)."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from math import log, pi

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from pipelines.errors import CommandError
from pipelines.inputs.solver import load_solver
from pipelines.research.experiments.pools import Flows
from pipelines.settings.simulate import Figures, TrialSettings
from placement import Larac, Plan, Problem, Stop, Ucb
from placement.model.usage import measure
from placement.planning.loads import Floats
from placement.solvers.base import Clock
from placement.solvers.baselines.scaling.larac import Dispatcher
from placement.solvers.baselines.scaling.scalers import MOST_ARMS
from placement.solvers.baselines.scaling.siting import Placement, Siting
from placement.solvers.baselines.scaling.sizing import wanted_sizes

_CHECKPOINTS = 10
_MOST_TRIES = 200_000  # in one slot


@dataclass(frozen=True, slots=True, kw_only=True)
class Bandit(Flows):
    """Every placement is really routed. Regret is against the one with the best mean reward, between two drifts."""

    rounds: PositiveInt = 1000
    rehearse: bool = False  # UCB1 tries placements for nothing before each round, as in algorithm 1

    def check(self, settings: TrialSettings) -> None:
        if not isinstance(settings.solver.solver, Ucb):
            raise CommandError("The bandit trial needs solver=ucb. Add it.")
        if self.rehearse and settings.solver.solver.method != "ucb1":
            raise CommandError("Only UCB1 rehearses. Add solver.method=ucb1, or drop trial.rehearse.")

    def assumptions(self, settings: TrialSettings) -> list[str]:
        return ["The flows and prices are generated."]

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        infrastructure = self.infrastructure(settings, seed)
        scaler = load_solver(settings.solver)
        problem = infrastructure.problem({name: demand.rate for name, demand in infrastructure.demands.items()})
        if not isinstance(scaler, Ucb) or not (new := wanted_sizes(problem, scaler.fill)):
            raise CommandError("The bandit trial needs pooled services. Use services=pooled.")
        siting = Siting.around(problem, {}, new)
        if len(siting.waiting) > 50 or not (arms := siting.placements(MOST_ARMS)):
            raise CommandError(f"The instances have no placement, or more than {MOST_ARMS}. Change services.size.")
        links = len(problem.network.links)
        table = _Arms(siting, arms, np.array([_loads(problem, arm) for arm in arms]) / siting.geography.capacity)
        others = settings.background.draw(links, self.rounds, seed).T
        eras = np.arange(self.rounds) // (settings.background.drift or self.rounds)

        chosen = []
        random = np.random.default_rng(seed)
        for other, era in zip(others, eras, strict=True):
            if self.rehearse:
                scaler, arm = table.rehearsed(scaler, others[eras == era], random)
            else:
                arm = arms.index(scaler.choose(siting, seed))
            scaler = table.pulled(scaler, arm, other)
            chosen.append(arm)
        return _figures(table.rewards(others), eras, chosen)


@dataclass(frozen=True, slots=True)
class _Arms:
    siting: Siting
    placements: list[Placement]
    own: Floats  # (arms, links): the share that the flows take

    def rewards(self, others: Floats) -> Floats:
        """(arms, rounds), from the shares of other traffic as (rounds, links)."""
        return np.array([np.maximum(0, 1 - (own + others)[:, own > 0].max(axis=1, initial=0)) for own in self.own])

    def pulled(self, scaler: Ucb, arm: int, other: Floats) -> Ucb:
        """After the scaler has measured the links that this arm uses."""
        network = self.siting.geography.problem.network
        capacity = self.siting.geography.capacity
        own = self.own[arm]
        used = np.flatnonzero(own)
        total = own + other
        if scaler.method in ("ucb1", "epsilon_greedy") and len(used):  # These learn only from the fullest link.
            used = used[[total[used].argmax()]]
        hops = [(network.links[link].source, network.links[link].target) for link in used]
        loads = [dict(zip(hops, (shares * capacity)[used].tolist(), strict=True)) for shares in (total, own)]
        waiting = replace(scaler.knowledge, placement=self.placements[arm])
        return replace(scaler, knowledge=waiting).measured(network, *loads)

    def rehearsed(self, scaler: Ucb, others: Floats, random: np.random.Generator) -> tuple[Ucb, int]:
        """Algorithm 1 within one slot: try every arm, and then the leader until it stays in the lead."""
        for arm in range(len(self.placements)):
            scaler = self.pulled(scaler, arm, random.choice(others))
        tried = None
        for _ in range(_MOST_TRIES):
            leader = self.placements.index(scaler.choose(self.siting))
            if leader == tried:
                return scaler, leader
            scaler = self.pulled(scaler, leader, random.choice(others))
            tried = leader
        raise CommandError(
            "Algorithm 1 does not settle, because placements of equal reward take turns in the lead. "
            "Let the background vary, or drop trial.rehearse."
        )


def _figures(rewards: Floats, eras: NDArray[np.integer], chosen: list[int]) -> list[Figures]:
    """At each checkpoint. `reward` and `regret` count from the start, and the other rewards from the last one."""
    means = np.array([rewards[:, eras == era].mean(axis=1) for era in range(eras[-1] + 1)])
    best = means.max(axis=1)[eras]
    regret = np.cumsum(best - means[eras, chosen])
    got = rewards[chosen, np.arange(len(chosen))]
    checkpoints = np.unique(np.linspace(0, len(chosen), _CHECKPOINTS + 1).astype(int)).tolist()
    return [
        {
            "x": end,
            "reward": got[:end].mean(),
            "recent_reward": got[start:end].mean(),
            "best_reward": best[start:end].mean(),
            "random_reward": rewards[:, start:end].mean(),
            "regret": regret[end - 1],
            "bound": regret_bound(means[0], end),
        }
        for start, end in pairwise(checkpoints)
    ]


def regret_bound(means: Floats, rounds: int) -> float:
    """Theorem 3, over the arms that are not the best."""
    gaps = (means.max() - means)[means < means.max() - 1e-12]
    return float(8 * log(rounds) * (1 / gaps).sum() + (1 + pi**2 / 3) * gaps.sum())


def _loads(problem: Problem, placement: Placement) -> list[float]:
    routes = Dispatcher(problem, None, Counter(placement), Larac()).route(Clock(Stop(iterations=1)))
    loads = measure(problem, Plan.serving(problem, routes)).link_load
    return [loads.get(hop, 0.0) for hop in problem.network.link]
