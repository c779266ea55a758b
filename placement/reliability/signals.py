"""Model each link as a Markov chain between up and degraded (Liu et al., section V-A)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from placement.model.network import Hop, Network

Floats = NDArray[np.floating]

# The least and the most steps that the whole network's rates count for, beside a link's own history.
_FEWEST_PRIOR_STEPS = 2
_MOST_PRIOR_STEPS = 1000
# The chances that count as one step of the whole network's history.
_GUESSED_STAY_UP = 0.99
_GUESSED_STAY_DOWN = 0.5


@dataclass(frozen=True, eq=False)
class LinkSignals:
    """Each link's chances of staying up and of staying degraded, and the entropy and risk that follow from them.

    Attributes:
        hops: Each link's source and target.
        stay_up: (links,): the chance that a link which is up is still up a step later. It is p in the paper.
        stay_down: (links,): the same for a degraded link. It is q in the paper.
        up_now: (links,): the chance of being up now, which is 0 or 1 for a link that was seen at the last step.

    >>> signals = LinkSignals((("a", "b"),), np.array([0.5]), np.array([0.5]), np.array([1.0]))
    >>> signals.entropy(10).tolist(), signals.risk(10).tolist()
    ([1.0], [0.5])
    """

    hops: tuple[Hop, ...]
    stay_up: Floats
    stay_down: Floats
    up_now: Floats

    @classmethod
    def estimate(cls, hops: Sequence[Hop], states: Floats) -> "LinkSignals":
        """Estimate the chances from a history.

        Each link starts from the rates of all together, so one that never failed is not taken for one that cannot.

        Args:
            hops: Each link's source and target.
            states: (links, steps) of 1 for up, 0 for degraded, and NaN where the link was not seen.
        """
        stay_up = _chance_of_staying(states, 1, _GUESSED_STAY_UP)
        stay_down = _chance_of_staying(states, 0, _GUESSED_STAY_DOWN)
        chains = cls(tuple(hops), stay_up, stay_down, np.ones(len(hops)))

        seen = ~np.isnan(states)
        steps_since_seen = np.argmax(seen[:, ::-1], axis=1)
        last_state = states[np.arange(len(hops)), -1 - steps_since_seen]
        last_state = np.where(seen.any(axis=1), last_state, chains.usually_up)
        up_now = np.where(steps_since_seen, chains.up_after(steps_since_seen, last_state), last_state)
        return replace(chains, up_now=up_now)

    @property
    def usually_up(self) -> Floats:
        """Return each link's long-run share of time up. A link that never changes stays as it is."""
        change = 2 - self.stay_up - self.stay_down
        return np.where(change > 0, (1 - self.stay_down) / np.maximum(change, 1e-300), self.up_now)

    def up_after(self, steps: int | NDArray[np.integer], start: Floats | float | None = None) -> Floats:
        """Return each link's chance of being up some steps on.

        Args:
            steps: How many steps on. An array is broadcast against (links,).
            start: The chance of being up at the start. By default it is `up_now`.
        """
        start = self.up_now if start is None else start
        usual = self.usually_up
        return np.clip(usual + (start - usual) * (self.stay_up + self.stay_down - 1) ** steps, 0.0, 1.0)

    def ahead(self, window: int, start: float | None = None) -> Floats:
        """Return the chances (window, links) of being up at each of the next `window` steps, as `up_after` does."""
        return self.up_after(np.arange(1, window + 1)[:, None], start)

    def entropy(self, window: int) -> Floats:
        """Return each link's mean uncertainty in bits over the next `window` steps, if it is up now.

        These are the paper's equations 15 and 16.
        """
        up = self.ahead(window, 1.0)
        return (entr(up) + entr(1 - up)).mean(axis=0) / np.log(2)

    def risk(self, window: int) -> Floats:
        """Return the share of the next `window` steps that each link is expected to be degraded.

        Unlike entropy, it sees a dead link.
        """
        return 1 - self.ahead(window).mean(axis=0)

    def priced(self, network: Network, window: int) -> Network:
        """Return the network with the risk, over the next `window` steps, of each link that these signals know."""
        risks = dict(zip(self.hops, self.risk(window).round(6).tolist(), strict=True))
        links = tuple(replace(link, risk=risks.get(hop, link.risk)) for hop, link in network.link.items())
        return replace(network, links=links)


def _chance_of_staying(states: Floats, state: int, guess: float) -> Floats:
    """Estimate each link's chance of staying in a state, shrunk towards that of all links together."""
    was_in_state = states[:, :-1] == state
    next_state = states[:, 1:]
    stayed = (was_in_state & (next_state == state)).sum(axis=1)
    seen = stayed + (was_in_state & (next_state == 1 - state)).sum(axis=1)

    overall = (stayed.sum() + guess) / (seen.sum() + 1)
    prior = _prior_steps(stayed[seen > 0], seen[seen > 0], overall)
    return (stayed + prior * overall) / (seen + prior)


def _prior_steps(stayed: Floats, seen: Floats, overall: float) -> float:
    """Return for how many steps the overall chance counts, by a beta-binomial's moment estimate.

    The more the links differ beyond chance, the less the rest say about one.
    """
    total = seen.sum()
    freedom = len(seen) - 1
    effective_steps = total - (seen**2).sum() / max(total, 1) - freedom
    if freedom < 1 or effective_steps <= 0:
        return _FEWEST_PRIOR_STEPS

    beyond_chance = ((stayed - overall * seen) ** 2 / seen).sum() / (overall * (1 - overall)) - freedom
    return float(np.clip(effective_steps / max(beyond_chance, 1e-9) - 1, _FEWEST_PRIOR_STEPS, _MOST_PRIOR_STEPS))
