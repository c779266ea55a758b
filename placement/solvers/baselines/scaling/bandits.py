"""Ways to choose where new instances go while other traffic is seen only on the links in use."""

from collections.abc import Callable
from math import inf, log, sqrt
from random import Random
from typing import NamedTuple

import numpy as np

from placement.model.network import Network
from placement.solvers.baselines.scaling.geography import NO_TRAFFIC, Floats
from placement.solvers.baselines.scaling.knowledge import LEAST_CAPACITY, Knowledge
from placement.solvers.baselines.scaling.siting import Placement, Siting

_LEAST_SPREAD = 0.01  # of a link's capacity, so that a steady link is still looked at again
_FIRST_SPREAD = 0.1  # until any link has been measured twice
_LEAST_COUNT = 1e-300  # stands for no measurements, to divide by
_UNLIMITED = 1e15  # stands for a capacity without limit, in sums


class BackgroundEstimate(NamedTuple):
    """Each link's load of other traffic, as a share of its capacity."""

    mean: Floats  # (links,); 0 for a link that was never seen
    seen: Floats  # (links,): how many times
    spread: float  # the standard deviation of one measurement, over all links

    @classmethod
    def of(cls, knowledge: Knowledge, network: Network) -> "BackgroundEstimate":
        """Estimate the load of a network's links from the measurements so far."""
        known = {(link.source, link.target): (link.count, link.total, link.squares) for link in knowledge.links}
        count, total, squares = np.array([known.get(hop, (0.0, 0.0, 0.0)) for hop in network.link]).reshape(-1, 3).T
        capacity = np.array([max(link.capacity, LEAST_CAPACITY) for link in network.links])
        mean = total / np.maximum(count, _LEAST_COUNT)

        spread = _FIRST_SPREAD
        degrees_of_freedom = np.maximum(count - 1, 0.0).sum()
        if degrees_of_freedom:
            squared_errors = max(0.0, ((squares - mean * total) / capacity**2)[count > 1].sum())
            spread = max(_LEAST_SPREAD, sqrt(squared_errors / degrees_of_freedom))
        return cls(mean / capacity, count, spread)

    def lower_bound(self, rounds: float) -> Floats:
        """Return each link's lower confidence bound, which makes one that was seldom seen worth a try."""
        radius = self.spread * np.sqrt(2 * log(max(rounds, 1.0) + 1) / np.maximum(self.seen, _LEAST_COUNT))
        return np.maximum(0.0, self.mean - radius)


def place_by_links(siting: Siting, background: Floats, congestion: float) -> Placement:
    """Place each instance where its relative cost, plus `congestion` times its fullest link, is least."""

    def score(stage: Siting) -> Floats:
        utilisations = stage.link_shares + background + stage.added_shares
        peak = np.where(stage.added_shares > NO_TRAFFIC, utilisations, 0.0).max(axis=1, initial=0.0)
        return stage.cost / max(1.0, stage.cost[stage.fits].min()) + congestion * peak

    return _place_one_by_one(siting, score)


def place_at_random(siting: Siting, random: Random) -> Placement:
    """Place each instance on a random server with room."""
    return _place_one_by_one(siting, lambda stage: np.array([random.random() for _ in stage.fits]))


def place_on_fullest(siting: Siting) -> Placement:
    """Place each instance on the fullest server with room. Of equally full ones, the cheapest wins."""

    def score(stage: Siting) -> Floats:
        room = np.minimum(stage.free, _UNLIMITED).sum(axis=1)
        _, rank = np.unique(room, return_inverse=True)
        return rank + stage.cost / (1.0 + stage.cost.max())

    return _place_one_by_one(siting, score)


def _place_one_by_one(siting: Siting, score: Callable[[Siting], Floats]) -> Placement:
    """Place each instance on the server with room that scores lowest, or leave it out if none has room."""
    while siting.waiting:
        fitting = np.flatnonzero(siting.fits)
        if len(fitting):
            best = fitting[np.argmin(score(siting)[fitting])]
            siting = siting.with_next_on(int(best))
        else:
            siting = siting.without_next()
    return siting.placed


def choose_by_ucb1(placements: list[Placement], knowledge: Knowledge) -> Placement:
    """Return the first untried placement, or else the one with the highest mean reward plus √(2 ln T / n).

    This is algorithm 1 of Yao et al.
    """
    arms = {arm.placement: arm for arm in knowledge.arms}
    pulls = sum(arms[placement].count for placement in placements if placement in arms)

    def upper_bound(placement: Placement) -> float:
        arm = arms.get(placement)
        if arm is None or arm.count < 1:
            return inf
        return arm.reward / arm.count + sqrt(2 * log(pulls) / arm.count)

    return max(placements, key=upper_bound)


def choose_best_known(siting: Siting, knowledge: Knowledge) -> Placement | None:
    """Return the tried placement with the highest mean reward that is possible now, or None if none is."""
    for arm in sorted(knowledge.arms, key=lambda arm: -arm.reward / max(1, arm.count)):
        finished = _follow(siting, arm.placement)
        if finished is not None:
            return finished.placed
    return None


def _follow(siting: Siting, placement: Placement) -> Siting | None:
    """Put the waiting instances where a placement has them. Return None if it has others, or they do not fit."""
    if [function for function, _ in placement] != sorted(siting.waiting):
        return None

    unplaced = list(placement)
    while siting.waiting:
        function = siting.waiting[0]
        name = next(server for candidate, server in unplaced if candidate == function)
        unplaced.remove((function, name))
        server = siting.geography.server_numbers.get(name)
        if server is None or not siting.fits[server]:
            return None
        siting = siting.with_next_on(server)
    return siting
