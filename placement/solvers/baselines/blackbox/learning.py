"""A neural network that picks a server for each function in turn, trained by proximal policy optimisation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from placement.model.service import Demand
from placement.solvers.base import Clock
from placement.solvers.baselines.blackbox.attempt import Attempt, BestAttempt
from placement.solvers.baselines.blackbox.choices import Choices
from placement.solvers.baselines.blackbox.features import FEATURES, ActionFeatures, Observer
from placement.solvers.kernel.jit import Array

_HIDDEN_UNITS = 32
_LEARNING_RATE = 0.01
_EPOCHS = 4
_CLIP = 0.2  # the most by which an update gains from changing an action's chance, as a share of that
_ENTROPY_WEIGHT = 0.01
_FORBIDDEN = -1e9  # the score of an action that is not allowed
_MOST_KEPT = 300_000  # actions that a round keeps to learn from, which bounds its memory


class Experience(NamedTuple):
    """The placing of one function of one demand, in all episodes of a round."""

    demand: int  # its number, in the order of placing
    actions: ActionFeatures
    picks: Array  # (episodes,)


class PolicyNetwork:
    """One small network that scores every action from its features, so it fits any number of servers."""

    def __init__(self, seed: int) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self._network = torch.nn.Sequential(
                torch.nn.Linear(len(FEATURES), _HIDDEN_UNITS),
                torch.nn.ReLU(),
                torch.nn.Linear(_HIDDEN_UNITS, _HIDDEN_UNITS),
                torch.nn.ReLU(),
                torch.nn.Linear(_HIDDEN_UNITS, 1),
            )
        self._optimiser = torch.optim.Adam(self._network.parameters(), _LEARNING_RATE)
        self.random = np.random.default_rng(seed)

    def pick(self, actions: ActionFeatures) -> Array:
        """Return an action for each episode. The first episode takes the likeliest, and the others draw theirs."""
        with torch.no_grad():
            scores = self._network(torch.from_numpy(actions.features))[..., 0].numpy()
        noise = self.random.gumbel(size=scores.shape)
        noise[0] = 0.0
        return np.where(actions.allowed, scores + noise, -np.inf).argmax(axis=1)

    def improve(self, experiences: list[Experience], advantages: Array) -> None:
        """Make the picks that did better than others likelier.

        `advantages` is (demands, episodes - 1): the first episode drew nothing, so it teaches nothing.
        """
        features = np.concatenate([experience.actions.features[1:] for experience in experiences])
        allowed = np.concatenate([experience.actions.allowed[1:] for experience in experiences])
        picks = np.concatenate([experience.picks[1:] for experience in experiences])
        gains = np.concatenate([advantages[experience.demand] for experience in experiences]).astype(np.float32)

        had_choice = allowed.sum(axis=1) > 1
        if had_choice.any():
            self._train(*(torch.from_numpy(part[had_choice]) for part in (features, allowed, picks, gains)))

    def _train(
        self, features: torch.Tensor, allowed: torch.Tensor, picks: torch.Tensor, advantages: torch.Tensor
    ) -> None:
        """Take a few gradient steps on the clipped objective, with a bonus for entropy. Each row is one pick."""
        picked_at_first = None
        for _ in range(_EPOCHS):
            log_chances = self._network(features)[..., 0].masked_fill(~allowed, _FORBIDDEN).log_softmax(dim=1)
            picked = log_chances.gather(1, picks[:, None])[:, 0]
            if picked_at_first is None:
                picked_at_first = picked.detach()

            ratio = (picked - picked_at_first).exp()
            reward = torch.minimum(ratio * advantages, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantages)
            entropy = -(log_chances.exp() * log_chances).sum(dim=1)
            loss = -(reward + _ENTROPY_WEIGHT * entropy).mean()

            self._optimiser.zero_grad()
            loss.backward()
            self._optimiser.step()


def learn(choices: Choices, best: BestAttempt, clock: Clock, *, policy: PolicyNetwork, episodes: int) -> Iterator[None]:
    """Play one round of episodes at each step, side by side, and learn from it."""
    attempts = [Attempt(choices) for _ in range(episodes)]
    observer = Observer(choices, attempts)
    while True:
        experiences, objectives = _play_round(choices, observer, policy, attempts, clock)
        for attempt in attempts:
            best.consider(attempt)
        if experiences and clock.remaining:
            policy.improve(experiences, _advantages(objectives[:, 1:]))
        yield


def _play_round(
    choices: Choices, observer: Observer, policy: PolicyNetwork, attempts: list[Attempt], clock: Clock
) -> tuple[list[Experience], Array]:
    """Build a plan afresh in each attempt.

    Returns:
        A sample of the picks, and the objective before each demand and at the end, as (demands + 1, episodes).
    """
    for attempt in attempts:
        attempt.clear()
    functions = sum(len(service.chain) * len(service.demands) for service in choices.services)
    kept_share = _MOST_KEPT / (1 + functions * len(attempts) * (len(choices.servers) + 1))

    experiences: list[Experience] = []
    objectives = []
    for service in choices.services:
        if not clock.remaining:
            break
        running = np.zeros((len(attempts), len(service.chain), len(choices.servers)), bool)
        for demand in service.demands:
            objectives.append([sum(attempt.costs()) for attempt in attempts])
            for actions, picks in _place_demand(demand, observer, policy, attempts, running):
                if policy.random.random() < kept_share:
                    experiences.append(Experience(len(objectives) - 1, actions, picks))
        for attempt in attempts:
            attempt.reject_late(service)

    objectives.append([sum(attempt.costs()) for attempt in attempts])
    return experiences, np.array(objectives)


def _place_demand(
    demand: Demand, observer: Observer, policy: PolicyNetwork, attempts: list[Attempt], running: Array
) -> list[tuple[ActionFeatures, Array]]:
    """Offer a demand in every episode, and return what was seen and picked for each of its functions.

    Its instances are noted in `running`, which is (episodes, positions, servers).
    """
    episodes, positions, server_count = running.shape
    reject = server_count  # the last action
    chosen = np.full((episodes, positions), reject)
    decisions = []
    if server_count:
        for position, actions in enumerate(observer.observe(demand, running, chosen)):
            picks = policy.pick(actions)
            chosen[:, position] = picks
            decisions.append((actions, picks))

    for episode, (attempt, servers) in enumerate(zip(attempts, chosen.tolist(), strict=True)):
        if reject not in servers and attempt.offer(demand.id, tuple(servers)):
            running[episode, range(positions), servers] = True
    return decisions


def _advantages(objectives: Array) -> Array:
    """Return how far each episode lowered the objective from each demand on, against the others of its round."""
    returns = objectives[:-1] - objectives[-1]
    returns -= returns.mean(axis=1, keepdims=True)
    return returns / (returns.std(axis=1, keepdims=True) + 1e-6)
