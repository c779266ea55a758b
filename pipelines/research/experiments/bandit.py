"""Place the same few instances round after round, under background traffic (Yao et al., sections 4.3 and 6.2.4)."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from math import log, pi

import numpy as np
from pydantic import PositiveInt

from forecasting.arrays import Floats, Ints
from pipelines.errors import CommandError
from pipelines.inputs.solver import load_solver
from pipelines.research.experiments.pools import Flows
from pipelines.settings.simulate import Figures, TrialSettings
from placement import Clock, Larac, Plan, Problem, Stop, Ucb
from placement.model.usage import measure
from placement.solvers.baselines.scaling.larac import Dispatcher
from placement.solvers.baselines.scaling.scalers import MOST_ARMS
from placement.solvers.baselines.scaling.siting import Placement, Siting
from placement.solvers.baselines.scaling.sizing import wanted_sizes

_CHECKPOINTS = 10
_MOST_INSTANCES = 50  # whose placements are listed
_MOST_TRIES = 200_000  # in one slot
_ROUNDING = 1e-12  # Mean rewards that differ by less are equal.


@dataclass(frozen=True, slots=True, kw_only=True)
class Bandit(Flows):
    """This trial measures how soon a scaler learns the placement that congests the links least.

    Every placement is really routed. Regret is against the one with the best mean reward, between two drifts.

    Attributes:
        rounds: How often the instances are placed.
        rehearse: Whether UCB1 tries placements for nothing before each round, as in algorithm 1.
    """

    rounds: PositiveInt = 1000
    rehearse: bool = False

    def check(self, settings: TrialSettings) -> None:
        """Refuse a solver that is no bandit, and rehearsal by any method but UCB1."""
        solver = settings.solver.solver
        if not isinstance(solver, Ucb):
            raise CommandError("The bandit trial needs solver=ucb. Add it.")
        if self.rehearse and solver.method != "ucb1":
            raise CommandError(
                f"trial.rehearse has no effect with solver.method={solver.method}, because only UCB1 tries placements "
                "before a round. Add solver.method=ucb1, or drop trial.rehearse."
            )

    def assumptions(self, settings: TrialSettings) -> list[str]:
        """Return what the trial assumes, for the report."""
        return ["The flows and prices are generated."]

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        """Play every round, and return the rewards and the regret at each checkpoint."""
        infrastructure = self.infrastructure(settings, seed)
        scaler = load_solver(settings.solver)
        assert isinstance(scaler, Ucb), "`check` refuses any other."
        problem = infrastructure.problem({name: demand.rate for name, demand in infrastructure.demands.items()})
        arms = _list_arms(problem, scaler)
        background = settings.background.draw(len(problem.network.links), self.rounds, seed).T
        eras = np.arange(self.rounds) // (settings.background.drift or self.rounds)

        chosen = []
        random = np.random.default_rng(seed)
        for shares, era in zip(background, eras, strict=True):
            if self.rehearse:
                scaler, arm = arms.rehearse(scaler, background[eras == era], random)
            else:
                arm = arms.placements.index(scaler.choose(arms.siting, seed))
            scaler = arms.pull(scaler, arm, shares)
            chosen.append(arm)
        return _checkpoint_figures(arms.rewards(background), eras, chosen)


@dataclass(frozen=True, slots=True)
class _Arms:
    """The placements that the scaler chooses from, and the load that each puts on the links."""

    siting: Siting
    placements: list[Placement]
    flow_shares: Floats  # (arms, links): the share of each link that the flows take

    def rewards(self, background: Floats) -> Floats:
        """Return the free share (arms, rounds) of each arm's fullest link, under a background of (rounds, links)."""
        rewards = []
        for flow_share in self.flow_shares:
            fullest = (flow_share + background)[:, flow_share > 0].max(axis=1, initial=0)
            rewards.append(np.maximum(0, 1 - fullest))
        return np.array(rewards)

    def pull(self, scaler: Ucb, arm: int, background: Floats) -> Ucb:
        """Return the scaler after it has measured the links that this arm uses, under a background of (links,)."""
        network = self.siting.geography.problem.network
        capacity = self.siting.geography.capacity
        flow_share = self.flow_shares[arm]
        total_share = flow_share + background
        used = np.flatnonzero(flow_share)
        if scaler.method in ("ucb1", "epsilon_greedy") and len(used):  # These learn only from the fullest link.
            used = used[[total_share[used].argmax()]]
        hops = [(network.links[link].source, network.links[link].target) for link in used]

        def loads(shares: Floats) -> dict[tuple[str, str], float]:
            return dict(zip(hops, (shares * capacity)[used].tolist(), strict=True))

        knowledge = replace(scaler.knowledge, placement=self.placements[arm])
        return replace(scaler, knowledge=knowledge).measured(network, loads(total_share), loads(flow_share))

    def rehearse(self, scaler: Ucb, background: Floats, random: np.random.Generator) -> tuple[Ucb, int]:
        """Run algorithm 1 within one slot, and return the scaler and the arm that it settles on.

        It tries every arm, and then the leader until that stays in the lead. Each try meets a random row of
        `background`, which is (rounds, links).
        """
        for arm in range(len(self.placements)):
            scaler = self.pull(scaler, arm, random.choice(background))

        last_tried = None
        for _ in range(_MOST_TRIES):
            leader = self.placements.index(scaler.choose(self.siting))
            if leader == last_tried:
                return scaler, leader
            scaler = self.pull(scaler, leader, random.choice(background))
            last_tried = leader
        raise CommandError(
            "Algorithm 1 does not settle, because placements of equal reward take turns in the lead. "
            "Let the background vary, or drop trial.rehearse."
        )


def _list_arms(problem: Problem, scaler: Ucb) -> _Arms:
    """List every placement of the instances that the problem needs, and route the flows over each."""
    sizes = wanted_sizes(problem, scaler.fill)
    if not sizes:
        raise CommandError("The bandit trial needs pooled services. Use services=pooled.")

    siting = Siting.around(problem, {}, sizes)
    placements = siting.placements(MOST_ARMS) if len(siting.waiting) <= _MOST_INSTANCES else None
    if not placements:
        raise CommandError(f"The instances have no placement, or more than {MOST_ARMS}. Change services.size.")
    loads = np.array([_link_loads(problem, placement) for placement in placements])
    return _Arms(siting, placements, loads / siting.geography.capacity)


def _link_loads(problem: Problem, placement: Placement) -> list[float]:
    """Route the flows through a placement, and return the load on each link."""
    routes = Dispatcher(problem, None, Counter(placement), Larac()).route(Clock(Stop(iterations=1)))
    loads = measure(problem, Plan.serving(problem, routes)).link_load
    return [loads.get(hop, 0.0) for hop in problem.network.link]


def _checkpoint_figures(rewards: Floats, eras: Ints, chosen: list[int]) -> list[Figures]:
    """Return a row of figures for each checkpoint, from the rewards (arms, rounds) and each round's era and arm.

    `reward` and `regret` count from the start, and the other rewards from the last checkpoint.
    """
    era_means = np.array([rewards[:, eras == era].mean(axis=1) for era in range(eras[-1] + 1)])
    best = era_means.max(axis=1)[eras]
    regret = np.cumsum(best - era_means[eras, chosen])
    earned = rewards[chosen, np.arange(len(chosen))]
    checkpoints = np.unique(np.linspace(0, len(chosen), _CHECKPOINTS + 1).astype(int)).tolist()
    return [
        {
            "x": end,
            "reward": earned[:end].mean(),
            "recent_reward": earned[start:end].mean(),
            "best_reward": best[start:end].mean(),
            "random_reward": rewards[:, start:end].mean(),
            "regret": regret[end - 1],
            "bound": regret_bound(era_means[0], end),
        }
        for start, end in pairwise(checkpoints)
    ]


def regret_bound(means: Floats, rounds: int) -> float:
    """Return theorem 3's bound on UCB1's regret after so many rounds, from the mean reward of each arm."""
    is_worse = means < means.max() - _ROUNDING
    gaps = (means.max() - means)[is_worse]
    return float(8 * log(rounds) * (1 / gaps).sum() + (1 + pi**2 / 3) * gaps.sum())
