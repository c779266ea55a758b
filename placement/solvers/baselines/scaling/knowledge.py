"""What a scaler has learned: the background load of links, the reward of placements, and how large pools had to be."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import with_config

from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.model.network import Hop, Network
from placement.model.plan import PoolSite


@dataclass(frozen=True, slots=True)
class Background:
    """Sums over a link's measurements of other traffic, in Mbit/s. Under a discount, older ones count less."""

    source: str
    target: str
    count: float = 0.0
    total: float = 0.0
    squares: float = 0.0


@dataclass(frozen=True, slots=True)
class Arm:
    placement: tuple[PoolSite, ...]
    count: int = 0
    reward: float = 0.0  # in all


@dataclass(frozen=True, slots=True)
class OwnLoad:
    source: str
    target: str
    load: float  # Mbit/s


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class Knowledge:
    rounds: int = 0
    links: tuple[Background, ...] = ()
    arms: tuple[Arm, ...] = ()
    wanted: tuple[Mapping[str, int], ...] = ()  # the instances of each function, in each recent slot
    # The last decision, until its link loads are measured.
    placement: tuple[PoolSite, ...] = ()
    planned: tuple[OwnLoad, ...] = ()

    def measuring(
        self,
        network: Network,
        loads: Mapping[Hop, float],
        own: Mapping[Hop, float] | None = None,
        discount: float = 1.0,
    ) -> "Knowledge":
        """After these total loads were seen. Our `own` part of them is as planned unless given.

        The reward is the free share of the fullest link that was measured (Yao et al., section 4.2).
        """
        own = {(item.source, item.target): item.load for item in self.planned} if own is None else own
        sums = {
            (x.source, x.target): (discount * x.count, discount * x.total, discount * x.squares) for x in self.links
        }
        for hop, load in loads.items():
            (count, total, squares) = sums.get(hop, (0.0, 0.0, 0.0))
            other = max(0.0, load - own.get(hop, 0.0))
            sums[hop] = count + 1, total + other, squares + other * other
        arms = {arm.placement: arm for arm in self.arms}
        if self.placement:
            arm = arms.get(self.placement, Arm(self.placement))
            arms[self.placement] = Arm(arm.placement, arm.count + 1, arm.reward + reward(network, loads))
        links = tuple(Background(*hop, *values) for hop, values in sums.items())
        return replace(self, rounds=self.rounds + 1, links=links, arms=tuple(arms.values()), placement=(), planned=())

    def save(self, path: str | Path) -> None:
        write_document(Path(path), self)

    @classmethod
    def load(cls, path: str | Path) -> "Knowledge":
        return read_document(Path(path), cls)


def reward(network: Network, loads: Mapping[Hop, float]) -> float:
    shares = (load / max(network.link[hop].capacity, 1e-12) for hop, load in loads.items())
    return max(0.0, 1.0 - max(shares, default=0.0))
