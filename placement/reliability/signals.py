"""Each link as a Markov chain between up and degraded (Liu et al., section V-A)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from statistics import fmean

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from placement.model.network import Hop, Network

Floats = NDArray[np.floating]
_PRIOR_STEPS = 2, 1000  # the least and the most that the whole network's rates count for, beside a link's own history


@dataclass(frozen=True, eq=False)
class LinkSignals:
    """All arrays are (links,).

    >>> signals = LinkSignals((("a", "b"),), np.array([0.5]), np.array([0.5]), np.array([1.0]))
    >>> signals.entropy(10).tolist(), signals.risk(10).tolist()
    ([1.0], [0.5])
    """

    hops: tuple[Hop, ...]
    stay_up: Floats  # p
    stay_down: Floats  # q
    up_now: Floats  # the chance, which is 0 or 1 for a link that was seen at the last step

    @classmethod
    def estimate(cls, hops: Sequence[Hop], states: Floats) -> "LinkSignals":
        """From (links, steps) of 1, 0, or NaN where not seen.

        Each link starts from the rates of all together, so one that never failed is not taken for one that cannot.
        """
        before = states[:, :-1]
        after = states[:, 1:]

        def staying(state: int, guess: float) -> Floats:
            stayed = ((before == state) & (after == state)).sum(axis=1)
            seen = stayed + ((before == state) & (after == 1 - state)).sum(axis=1)
            overall = (stayed.sum() + guess) / (seen.sum() + 1)
            prior = _prior_steps(stayed[seen > 0], seen[seen > 0], overall)
            return (stayed + prior * overall) / (seen + prior)

        chains = cls(tuple(hops), staying(1, 0.99), staying(0, 0.5), np.ones(len(hops)))
        known = ~np.isnan(states)
        age = np.argmax(known[:, ::-1], axis=1)
        last = np.where(known.any(axis=1), states[np.arange(len(hops)), -1 - age], chains.usually_up)
        return replace(chains, up_now=np.where(age, chains.up_after(age, last), last))

    @property
    def usually_up(self) -> Floats:
        """The long-run share of time. A link that never changes stays as it is."""
        change = 2 - self.stay_up - self.stay_down
        return np.where(change > 0, (1 - self.stay_down) / np.maximum(change, 1e-300), self.up_now)

    def up_after(self, steps: int | NDArray[np.integer], start: Floats | float | None = None) -> Floats:
        """The chance of being up so many steps on, from the chance `start` or else from now."""
        start = self.up_now if start is None else start
        usual = self.usually_up
        return np.clip(usual + (start - usual) * (self.stay_up + self.stay_down - 1) ** steps, 0.0, 1.0)

    def ahead(self, window: int, start: float | None = None) -> Floats:
        """(window, links): the chance of being up at each of the next steps."""
        return self.up_after(np.arange(1, window + 1)[:, None], start)

    def entropy(self, window: int) -> Floats:
        """The mean uncertainty in bits over the next steps, of a link that is up now (equations 15 and 16)."""
        up = self.ahead(window, 1.0)
        return (entr(up) + entr(1 - up)).mean(axis=0) / np.log(2)

    def risk(self, window: int) -> Floats:
        """The share of the next steps that the link is expected to be degraded. Unlike entropy, it sees a dead link."""
        return 1 - self.ahead(window).mean(axis=0)

    def priced(self, network: Network, window: int) -> Network:
        """The network with the risk of each link that these signals know."""
        risk = dict(zip(self.hops, self.risk(window).round(6).tolist(), strict=True))
        return replace(network, links=tuple(replace(x, risk=risk.get(hop, x.risk)) for hop, x in network.link.items()))


def _prior_steps(stayed: Floats, seen: Floats, overall: float) -> float:
    """The more the links differ beyond chance, the less the rest say about one (a beta-binomial's moment estimate)."""
    (least, most) = _PRIOR_STEPS
    total = seen.sum()
    freedom = len(seen) - 1
    room = total - (seen**2).sum() / max(total, 1) - freedom
    if freedom < 1 or room <= 0:
        return least
    beyond_chance = ((stayed - overall * seen) ** 2 / seen).sum() / (overall * (1 - overall)) - freedom
    return float(np.clip(room / max(beyond_chance, 1e-9) - 1, least, most))


def algebraic_connectivity(nodes: Sequence[str], hops: Iterable[Hop]) -> float:
    """The normalised Laplacian's second eigenvalue, with directions ignored. It is 0 for a network in pieces.

    >>> round(algebraic_connectivity("abc", [("a", "b"), ("b", "c"), ("c", "a")]), 6)
    1.5
    """
    graph = nx.empty_graph(nodes)
    graph.add_edges_from(hop for hop in hops if hop[0] != hop[1])
    if len(graph) < 2 or not nx.is_connected(graph):
        return 0.0
    if len(graph) > 2000:
        return float(nx.algebraic_connectivity(graph, normalized=True, seed=0))
    return float(np.linalg.eigvalsh(nx.normalized_laplacian_matrix(graph).toarray())[1])


def connectivity_seen(nodes: Sequence[str], hops: Sequence[Hop], states: Floats, snapshots: int) -> float:
    """Its mean without the degraded links, at so many steps of (links, steps). An unseen link counts as up."""
    steps = np.unique(np.linspace(0, states.shape[1] - 1, snapshots if len(nodes) <= 300 else 2).astype(int))
    seen, counts = np.unique(states[:, steps].T != 0, axis=0, return_counts=True)
    return fmean([algebraic_connectivity(nodes, compress(hops, up)) for up in seen], counts.tolist())
