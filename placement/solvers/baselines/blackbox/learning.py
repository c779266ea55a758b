"""A neural network that picks a server for each function in turn, trained by proximal policy optimisation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from placement.model.service import Demand
from placement.solvers.base import Clock
from placement.solvers.baselines.blackbox.attempt import Attempt, Best
from placement.solvers.baselines.blackbox.choices import Choices
from placement.solvers.baselines.blackbox.features import FEATURES, Observer, View
from placement.solvers.kernel.jit import Array

_HIDDEN = 32
_LEARNING_RATE = 0.01
_EPOCHS = 4
_CLIP = 0.2
_ENTROPY = 0.01
_MOST_KEPT = 300_000  # actions that a round keeps to learn from, which bounds its memory


class Placing(NamedTuple):
    turn: int  # the number of its demand
    view: View
    picks: Array  # (episodes,)


class PolicyNetwork:
    """One small network scores every action from its features, so it fits any number of servers."""

    def __init__(self, seed: int) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self._network = torch.nn.Sequential(
                torch.nn.Linear(len(FEATURES), _HIDDEN),
                torch.nn.ReLU(),
                torch.nn.Linear(_HIDDEN, _HIDDEN),
                torch.nn.ReLU(),
                torch.nn.Linear(_HIDDEN, 1),
            )
        self._optimiser = torch.optim.Adam(self._network.parameters(), _LEARNING_RATE)
        self.random = np.random.default_rng(seed)

    def pick(self, view: View) -> Array:
        """(episodes,) of actions. The first episode takes the likeliest, and the others draw theirs."""
        with torch.no_grad():
            scores = self._network(torch.from_numpy(view.features))[..., 0].numpy()
        noise = self.random.gumbel(size=scores.shape)
        noise[0] = 0.0
        return np.where(view.allowed, scores + noise, -np.inf).argmax(axis=1)

    def improve(self, decisions: list[Placing], advantages: Array) -> None:
        """`advantages` is (demands, episodes - 1): the first episode drew nothing, so it teaches nothing."""
        features = np.concatenate([decision.view.features[1:] for decision in decisions])
        allowed = np.concatenate([decision.view.allowed[1:] for decision in decisions])
        picks = np.concatenate([decision.picks[1:] for decision in decisions])
        gains = np.concatenate([advantages[decision.turn] for decision in decisions]).astype(np.float32)
        free = allowed.sum(axis=1) > 1
        if not free.any():
            return
        seen, mask, picked, gain = (torch.from_numpy(part[free]) for part in (features, allowed, picks, gains))
        first = None
        for _ in range(_EPOCHS):
            logs = self._network(seen)[..., 0].masked_fill(~mask, -1e9).log_softmax(dim=1)
            taken = logs.gather(1, picked[:, None])[:, 0]
            first = taken.detach() if first is None else first
            ratio = (taken - first).exp()
            reward = torch.minimum(ratio * gain, ratio.clamp(1 - _CLIP, 1 + _CLIP) * gain)
            entropy = -(logs.exp() * logs).sum(dim=1)
            self._optimiser.zero_grad()
            (-(reward + _ENTROPY * entropy).mean()).backward()
            self._optimiser.step()


def learn(choices: Choices, best: Best, clock: Clock, *, policy: PolicyNetwork, episodes: int) -> Iterator[None]:
    """Play one round of episodes at each step, side by side, and learn from it."""
    attempts = [Attempt(choices) for _ in range(episodes)]
    observer = Observer(choices, attempts)
    while True:
        decisions, totals = _play(choices, observer, policy, attempts, clock)
        for attempt in attempts:
            best.consider(attempt)
        if decisions and clock.remaining:
            policy.improve(decisions, _advantages(totals[:, 1:]))
        yield


def _play(
    choices: Choices, observer: Observer, policy: PolicyNetwork, attempts: list[Attempt], clock: Clock
) -> tuple[list[Placing], Array]:
    """A sample of the decisions, and the objective before each demand and at the end: (demands + 1, episodes)."""
    for attempt in attempts:
        attempt.clear()
    functions = sum(len(service.chain) * len(service.demands) for service in choices.services)
    kept_share = _MOST_KEPT / (1 + functions * len(attempts) * (len(choices.servers) + 1))
    decisions: list[Placing] = []
    totals = []
    for service in choices.services:
        running = np.zeros((len(attempts), len(service.chain), len(choices.servers)), bool)
        for demand in service.demands if clock.remaining else ():
            totals.append([sum(attempt.costs()) for attempt in attempts])
            for view, picks in _place(demand, observer, policy, attempts, running):
                if policy.random.random() < kept_share:
                    decisions.append(Placing(len(totals) - 1, view, picks))
        for attempt in attempts:
            attempt.settle(service)
    totals.append([sum(attempt.costs()) for attempt in attempts])
    return decisions, np.array(totals)


def _place(
    demand: Demand, observer: Observer, policy: PolicyNetwork, attempts: list[Attempt], running: Array
) -> list[tuple[View, Array]]:
    """Offer the demand in every episode, and note its instances in `running` (episodes, positions, servers)."""
    episodes, positions, rejected = running.shape
    chosen = np.full((episodes, positions), rejected)
    decided = []
    for position, view in enumerate(observer.views(demand, running, chosen) if rejected else ()):
        chosen[:, position] = picks = policy.pick(view)
        decided.append((view, picks))
    for episode, (attempt, servers) in enumerate(zip(attempts, chosen.tolist(), strict=True)):
        if rejected not in servers and attempt.offer(demand.id, tuple(servers)):
            running[episode, range(positions), servers] = True
    return decided


def _advantages(totals: Array) -> Array:
    """How far each episode lowered the objective from each demand on, against the other episodes of its round."""
    returns = totals[:-1] - totals[-1]
    returns -= returns.mean(axis=1, keepdims=True)
    return returns / (returns.std(axis=1, keepdims=True) + 1e-6)
