"""Hold the history of which links were up and which degraded, measured or generated."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from statistics import fmean
from typing import Self

import numpy as np

from forecasting import Traffic
from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Hop
from placement.reliability.connectivity import algebraic_connectivity
from placement.reliability.signals import Floats, LinkSignals

_SNAPSHOTS = 100  # of a history, at which connectivity is measured
_MOST_NODES_FOR_SNAPSHOTS = 300  # A larger network is measured only at the first and the last step.
_NO_ROW = -1


@dataclass(frozen=True, slots=True)
class LinkChanges:
    """The chances by which generated links go up and down.

    Both directions of a link change together, and links change apart from each other.

    Attributes:
        stay_up: The chance that a sound link which is up is still up a step later.
        stay_down: The chance that a degraded link is still degraded a step later.
        flaky: The share of links that fail more often.
        flaky_stay_up: Their `stay_up`.
        decline: By how much the chances of staying up have fallen at the last step.
    """

    stay_up: float = 0.998
    stay_down: float = 0.8
    flaky: float = 0.25
    flaky_stay_up: float = 0.92
    decline: float = 0.0

    def __post_init__(self) -> None:
        chances = (self.stay_up, self.stay_down, self.flaky, self.flaky_stay_up, self.decline)
        if not all(0 <= chance <= 1 for chance in chances):
            raise PlacementError(f"{self} has a chance outside 0 to 1. Correct it.")

    def draw(self, hops: Sequence[Hop], steps: int, seed: int) -> Floats:
        """Draw a history in which every link starts up.

        Args:
            hops: Each link's source and target.
            steps: The length of the history.
            seed: The same seed gives the same history.

        Returns:
            (links, steps) of 1 for up and 0 for degraded.
        """
        pairs = dict.fromkeys(frozenset(hop) for hop in hops)
        column_of = {pair: column for column, pair in enumerate(pairs)}
        random = np.random.default_rng(seed)
        is_flaky = random.permutation(len(pairs)) < round(self.flaky * len(pairs))
        stay_up = np.where(is_flaky, self.flaky_stay_up, self.stay_up)

        up = np.ones((steps, len(pairs)), bool)
        for step in range(1, steps):
            chance = np.where(up[step - 1], stay_up - self.decline * step / steps, 1 - self.stay_down)
            up[step] = random.random(len(pairs)) < chance
        return up.T[[column_of[frozenset(hop)] for hop in hops]].astype(float)


@dataclass(frozen=True, slots=True, eq=False)
class LinkStates:
    """The state of each link of a network at each step of a history.

    Attributes:
        hops: Each link's source and target.
        states: (links, steps) of 1 for up, 0 for degraded, and NaN where the link was not seen.
        measured: Whether the history is real, and not generated.
        notices: What was assumed or left out.
    """

    hops: Sequence[Hop]
    states: Floats
    measured: bool = True
    notices: tuple[str, ...] = ()

    @classmethod
    def from_history(cls, history: Traffic, hops: Sequence[Hop]) -> Self:
        """Match a measured history to a network's links. One direction stands in for the other if that is missing.

        Args:
            history: A series named `A>B` for each link, as `forecasting.read_link_states` gives them.
            hops: Each link's source and target.

        Raises:
            PlacementError: If none of the history's links is among the `hops`.
        """
        row_of = {name: row for row, name in enumerate(history.names)}
        rows = [row_of.get(f"{tail}>{head}", row_of.get(f"{head}>{tail}", _NO_ROW)) for tail, head in hops]

        notices = list(history.notices)
        if unknown := [name for name, row in row_of.items() if row not in rows]:
            hint = f'"{unknown[0]}" is no link of the network. {suggestion(unknown[0], map(">".join, hops))}'
            if len(unknown) == len(row_of):
                raise PlacementError(f"none of its links is in the network. {hint}")
            notices.append(f"Left out {len(unknown)} links of the history: {hint}")
        if unseen := rows.count(_NO_ROW):
            notices.append(f"{unseen} links have no history: they get typical signals, and never fail in simulate.")

        never_seen = np.full(len(history), np.nan)  # It comes last, which is where _NO_ROW points.
        return cls(hops, np.vstack([history.values, never_seen])[rows], True, tuple(notices))

    @property
    def signals(self) -> LinkSignals:
        """Return each link's chances of staying up and down, as estimated from this history."""
        return LinkSignals.estimate(self.hops, self.states)

    def connectivity(self, nodes: Sequence[str]) -> float:
        """Return the algebraic connectivity of the network of these nodes, with all links up."""
        return algebraic_connectivity(nodes, self.hops)

    def connectivity_seen(self, nodes: Sequence[str], snapshots: int = _SNAPSHOTS) -> float:
        """Return the mean algebraic connectivity without the degraded links. A link that was not seen counts as up.

        Args:
            nodes: The network's nodes.
            snapshots: At how many evenly spaced steps it is measured.
        """
        if len(nodes) > _MOST_NODES_FOR_SNAPSHOTS:
            snapshots = 2
        steps = np.unique(np.linspace(0, self.states.shape[1] - 1, snapshots).astype(int))
        patterns, counts = np.unique(self.states[:, steps].T != 0, axis=0, return_counts=True)
        return fmean([algebraic_connectivity(nodes, compress(self.hops, up)) for up in patterns], counts.tolist())
