"""Ways to choose where new instances go while other traffic is seen only on the links in use."""

from collections.abc import Callable
from math import inf, log, sqrt
from random import Random
from typing import NamedTuple

import numpy as np

from placement.model.network import Network
from placement.solvers.baselines.scaling.geography import Floats
from placement.solvers.baselines.scaling.knowledge import Knowledge
from placement.solvers.baselines.scaling.siting import Placement, Siting

_LEAST_SPREAD = 0.01  # of a link's capacity, so that a steady link is still looked at again
_FIRST_SPREAD = 0.1  # until any link has been measured twice


class RewardEstimate(NamedTuple):
    """Each link's background load, as shares of its capacity. A link never seen has a mean of 0."""

    mean: Floats
    seen: Floats  # how many times
    spread: float  # the standard deviation of one measurement, over all links

    @classmethod
    def of(cls, knowledge: Knowledge, network: Network) -> "RewardEstimate":
        known = {(item.source, item.target): (item.count, item.total, item.squares) for item in knowledge.links}
        count, total, squares = np.array([known.get(hop, (0.0, 0.0, 0.0)) for hop in network.link]).reshape(-1, 3).T
        capacity = np.array([max(link.capacity, 1e-12) for link in network.links])
        mean = total / np.maximum(count, 1e-300)
        freedom = np.maximum(count - 1, 0.0).sum()
        scatter = max(0.0, ((squares - mean * total) / capacity**2)[count > 1].sum())
        return cls(mean / capacity, count, max(_LEAST_SPREAD, sqrt(scatter / freedom)) if freedom else _FIRST_SPREAD)

    def hopeful(self, rounds: float) -> Floats:
        """The lower confidence bound, which makes a link that was seldom seen worth a try."""
        radius = self.spread * np.sqrt(2 * log(max(rounds, 1.0) + 1) / np.maximum(self.seen, 1e-300))
        return np.maximum(0.0, self.mean - radius)


def one_by_one(siting: Siting, score: Callable[[Siting], Floats]) -> Placement:
    """Each instance goes to the server with room that scores lowest."""
    while siting.waiting:
        fitting = np.flatnonzero(siting.fits)
        siting = siting.then(int(fitting[np.argmin(score(siting)[fitting])])) if len(fitting) else siting.skipping()
    return siting.placed


def by_links(siting: Siting, background: Floats, congestion: float) -> Placement:
    """Weighs each server's relative cost against the fullest link that the instance's traffic would use."""

    def score(stage: Siting) -> Floats:
        peak = np.where(stage.added > 1e-9, stage.shares + background + stage.added, 0.0).max(axis=1, initial=0.0)
        return stage.cost / max(1.0, stage.cost[stage.fits].min()) + congestion * peak

    return one_by_one(siting, score)


def ucb1(placements: list[Placement], knowledge: Knowledge) -> Placement:
    """Yao et al., algorithm 1: try each once, and then the highest mean reward plus √(2 ln T / n)."""
    arms = {arm.placement: arm for arm in knowledge.arms}
    pulls = sum(arms[placement].count for placement in placements if placement in arms)

    def index(placement: Placement) -> float:
        if (arm := arms.get(placement)) is None or arm.count < 1:
            return inf
        return arm.reward / arm.count + sqrt(2 * log(pulls) / arm.count)

    return max(placements, key=index)


def best_known(siting: Siting, knowledge: Knowledge) -> Placement | None:
    """Of the placements tried so far that are possible now."""
    number = {server.id: row for row, server in enumerate(siting.geography.problem.network.servers)}
    for arm in sorted(knowledge.arms, key=lambda arm: -arm.reward / max(1, arm.count)):
        if [function for function, _ in arm.placement] != sorted(siting.waiting):
            continue
        stage = siting
        left = list(arm.placement)
        while stage.waiting:
            left.remove(site := next(site for site in left if site[0] == stage.waiting[0]))
            if site[1] not in number or not stage.fits[number[site[1]]]:
                break
            stage = stage.then(number[site[1]])
        else:
            return stage.placed
    return None


def at_random(siting: Siting, random: Random) -> Placement:
    return one_by_one(siting, lambda stage: np.array([random.random() for _ in stage.fits]))


def packed(siting: Siting) -> Placement:
    """Fill the servers that are in use before opening another. Of equally full ones, the cheapest wins."""

    def score(stage: Siting) -> Floats:
        room = np.minimum(stage.free, 1e15).sum(axis=1)
        return np.unique(room, return_inverse=True)[1] + stage.cost / (1.0 + stage.cost.max())

    return one_by_one(siting, score)
