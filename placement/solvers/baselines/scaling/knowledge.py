"""What a scaler has learned: the background load of links, the reward of placements, and how large pools had to be.

The names of these classes' fields are a stored format.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import with_config

from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.model.network import Hop, Network
from placement.model.plan import PoolSite

LEAST_CAPACITY = 1e-12  # Mbit/s; stands for a closed link's capacity, to divide by


@dataclass(frozen=True, slots=True)
class Background:
    """Sums over a link's measurements of other traffic, in Mbit/s. Under a discount, older ones count less."""

    source: str
    target: str
    count: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    def discounted(self, discount: float) -> "Background":
        """Return the sums with every measurement counting `discount` times as much."""
        return Background(
            self.source, self.target, discount * self.count, discount * self.total, discount * self.squares
        )

    def with_measurement(self, load: float) -> "Background":
        """Return the sums with one more measurement."""
        return Background(self.source, self.target, self.count + 1, self.total + load, self.squares + load * load)


@dataclass(frozen=True, slots=True)
class Arm:
    """A placement of new instances, with how often it was tried and the sum of its rewards."""

    placement: tuple[PoolSite, ...]
    count: int = 0
    reward: float = 0.0


@dataclass(frozen=True, slots=True)
class OwnLoad:
    """The Mbit/s that the scaler's own plan puts on a link."""

    source: str
    target: str
    load: float


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class Knowledge:
    """All that `Ucb` has learned, in a form that can be saved.

    Attributes:
        rounds: How many times link loads have been measured.
        links: The measurements of other traffic on each link that has been seen.
        arms: The rewards of each placement that has been tried.
        wanted: For each recent time slot, the number of instances that each function needed.
        placement: The function and server of each instance that the last decision added, until it is measured.
        planned: The link loads of the last decision's plan, until it is measured.
    """

    rounds: int = 0
    links: tuple[Background, ...] = ()
    arms: tuple[Arm, ...] = ()
    wanted: tuple[Mapping[str, int], ...] = ()
    placement: tuple[PoolSite, ...] = ()
    planned: tuple[OwnLoad, ...] = ()

    def measuring(
        self,
        network: Network,
        loads: Mapping[Hop, float],
        own: Mapping[Hop, float] | None = None,
        discount: float = 1.0,
    ) -> "Knowledge":
        """Return what is known after one more round of measurements.

        Args:
            network: The network that was measured.
            loads: The total Mbit/s on each link that was measured, by its source and target.
            own: Our own part of those, in Mbit/s. By default it is as planned.
            discount: What each earlier measurement of a link now counts, from 0 to 1.
        """
        if own is None:
            own = {(link.source, link.target): link.load for link in self.planned}
        links = {(link.source, link.target): link.discounted(discount) for link in self.links}
        for hop, load in loads.items():
            others_load = max(0.0, load - own.get(hop, 0.0))
            links[hop] = links.get(hop, Background(*hop)).with_measurement(others_load)

        arms = {arm.placement: arm for arm in self.arms}
        if self.placement:
            arm = arms.get(self.placement, Arm(self.placement))
            arms[self.placement] = Arm(arm.placement, arm.count + 1, arm.reward + reward(network, loads))

        return replace(
            self,
            rounds=self.rounds + 1,
            links=tuple(links.values()),
            arms=tuple(arms.values()),
            placement=(),
            planned=(),
        )

    def save(self, path: str | Path) -> None:
        """Write it to a JSON file at `path`."""
        write_document(Path(path), self)

    @classmethod
    def load(cls, path: str | Path) -> "Knowledge":
        """Read what `save` wrote to `path`.

        Raises:
            PlacementError: If the file cannot be read, or holds something else.
        """
        return read_document(Path(path), cls)


def reward(network: Network, loads: Mapping[Hop, float]) -> float:
    """Return the free share of the fullest link that was measured (Yao et al., section 4.2)."""
    utilisations = (load / max(network.link[hop].capacity, LEAST_CAPACITY) for hop, load in loads.items())
    return max(0.0, 1.0 - max(utilisations, default=0.0))
