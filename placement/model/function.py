"""Network functions: what they use, how long they take, and whether their instances are pooled."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import ceil, inf
from typing import Literal

from placement.errors import PlacementError, require_amounts, require_count, require_limit
from placement.model.limit import Limit
from placement.model.network import Domain, require_domain

RADIO = "radio"  # the resource of an access point, whose whole airtime is 1
_LARGEST_POOL = 1_000_000  # instances
_ROUNDING = 1e-7  # of an instance, which a rate may need without one more being started


@dataclass(frozen=True, slots=True)
class Delay:
    """An instance's processing delay (Carpio et al., equation 18).

    Attributes:
        base: The ms that it takes when idle.
        queue: The ms that are added when it carries `queue_rate`, and in proportion at other rates.
        queue_rate: That rate, in Mbit/s.
        server: The ms that are added when its server is full, and in proportion at other utilisations.
        max: The most ms that it may take in all.
    """

    base: float = 0.0
    queue: float = 0.0
    queue_rate: float = 0.0
    server: float = 0.0
    max: Limit = inf

    def __post_init__(self) -> None:
        require_amounts("A delay", base=self.base, queue=self.queue, queue_rate=self.queue_rate, server=self.server)
        require_limit("A delay", "max", self.max)
        if self.queue and not self.queue_rate:
            raise PlacementError("A delay has queue but no queue_rate. Give the rate at which that delay is reached.")

    @property
    def per_rate(self) -> float:
        """Return the ms of queueing that each Mbit/s adds."""
        return self.queue / self.queue_rate if self.queue else 0.0

    def when_full(self) -> "Delay":
        """Return the delay that is, on every server, what this one is on a full server."""
        return replace(self, base=self.base + self.server, server=0.0)

    def at(self, rate: float, utilisation: float) -> float:
        """Return the ms at a rate in Mbit/s, on a server with this share of its capacity in use."""
        delay = self.base + self.per_rate * rate
        if self.server:  # The utilisation can be infinite, and 0 times that is NaN.
            delay += self.server * utilisation
        return delay


@dataclass(frozen=True, slots=True)
class Pool:
    """Instances of one size, shared by every service, behind a load balancer.

    Attributes:
        size: The Mbit/s that one instance takes in.
        uses: The amount of each resource that each instance uses, idle or not.
        deploy_cost: The cost of each new instance.
        deploy_delay: The ms that each demand waits if it uses a pool while that grows.
        balance: Which instances share their traffic evenly. With "server", those on one server do (Yao et al.).
            With "node", all at a site do, on whichever servers they run.
    """

    size: float
    uses: Mapping[str, float] = field(default_factory=dict)
    deploy_cost: float = 0.0
    deploy_delay: float = 0.0
    balance: Literal["server", "node"] = "server"

    def __post_init__(self) -> None:
        require_amounts("A pool", size=self.size, deploy_cost=self.deploy_cost, deploy_delay=self.deploy_delay)
        require_amounts("A pool's instance", **self.uses)
        if self.balance not in ("server", "node"):
            raise PlacementError(f'A pool has balance "{self.balance}". Give server or node.')
        if not self.size:
            raise PlacementError("A pool has size 0. Give the Mbit/s that one instance takes in.")

    def needed(self, rate: float) -> int:
        """Return the instances that a pool in use needs for a rate in Mbit/s.

        >>> Pool(size=100).needed(0), Pool(size=100).needed(200), Pool(size=100).needed(201)
        (1, 2, 3)
        """
        if rate / self.size > _LARGEST_POOL:
            raise PlacementError(
                f"A pool of size {self.size:g} would need over {_LARGEST_POOL:,} instances for {rate:g} Mbit/s. "
                "Give both in Mbit/s."
            )
        return max(1, ceil(rate / self.size - _ROUNDING))


@dataclass(frozen=True, slots=True)
class Radio:
    """Radio that is asked for as a bandwidth.

    It reserves `bandwidth / reference` of the airtime (Quang et al., equation 1).

    Attributes:
        bandwidth: The Mbit/s that are asked for.
        reference: The access point's throughput, in Mbit/s, from which on the whole bandwidth is delivered.
    """

    bandwidth: float
    reference: float

    def __post_init__(self) -> None:
        require_amounts("A radio request", bandwidth=self.bandwidth, reference=self.reference)
        if not self.reference:
            raise PlacementError("A radio request has reference 0. Give the access point's usual throughput.")

    def delivered(self, throughput: float) -> float:
        """Return the Mbit/s that are delivered at an access point with this throughput.

        >>> Radio(10, reference=40).delivered(80), Radio(10, reference=40).delivered(20)
        (10.0, 5.0)
        """
        return self.bandwidth * min(1.0, throughput / self.reference)


@dataclass(frozen=True, slots=True)
class Function:
    """A network function, such as a firewall: what its instances use, and the rules that they keep.

    Attributes:
        id: Its name.
        load: The amount of each resource that it uses for each Mbit/s that enters.
        overhead: The amount of each resource that each instance uses, whatever it carries.
        sync_ratio: The share of its service's rate that flows between each two nodes that host it.
        replicable: Whether a position may run several instances of it.
        rate_ratio: The rate that leaves it, over the rate that enters.
        delay: Its processing delay.
        price: The cost of each Mbit/s that enters.
        pool: The instances that all services share. None gives each service instances of its own.
        radio: The bandwidth that it asks for, which becomes its overhead in the resource "radio".
        min_instances: The fewest servers, nodes or zones in which each position that runs it does so.
            A pooled function's instances count together, over all sites.
        spread: Which of those three `min_instances` counts.
        max_instances: The most instances over all services, as for licences. None is any number.
        move_cost: The price of moving one of its instances, where changes have prices. None is the general price.
        start_minutes: The time from the order to start an instance until it carries traffic.
        drain_minutes: The time for which an instance that gets no new sessions keeps its room, and is paid for.
    """

    id: str
    load: Mapping[str, float] = field(default_factory=dict)
    overhead: Mapping[str, float] = field(default_factory=dict)
    sync_ratio: float = 0.0
    replicable: bool = True
    rate_ratio: float = 1.0
    delay: Delay = Delay()
    price: float = 0.0
    pool: Pool | None = None
    radio: Radio | None = None
    min_instances: int = 1
    spread: Domain = "server"
    max_instances: int | None = None
    move_cost: float | None = None
    start_minutes: float = 0.0
    drain_minutes: float = 0.0

    def __post_init__(self) -> None:
        owner = f"Function {self.id}"
        require_amounts(owner, sync_ratio=self.sync_ratio, rate_ratio=self.rate_ratio, price=self.price)
        require_amounts(owner, move_cost=self.move_cost or 0.0)
        require_amounts(owner, start_minutes=self.start_minutes, drain_minutes=self.drain_minutes)
        require_amounts(f"{owner}'s load", **self.load)
        require_amounts(f"{owner}'s overhead", **self.overhead)

        if self.radio:
            airtime = self.radio.bandwidth / self.radio.reference
            if self.overhead.get(RADIO, airtime) != airtime:
                raise PlacementError(f"{owner} asks for radio both as a bandwidth and as an overhead. Keep one.")
            object.__setattr__(self, "overhead", {**self.overhead, RADIO: airtime})

        if self.pool and (self.overhead or self.sync_ratio or self.delay.queue or not self.replicable):
            raise PlacementError(
                f"{owner} has a pool, so it cannot have overhead, radio, sync_ratio, delay.queue or replicable false. "
                "Put what an instance needs under pool.uses."
            )
        if self.pool and self.pool.balance == "node" and (any(self.load.values()) or self.delay.server):
            raise PlacementError(
                f"{owner} has a pool with balance node, whose traffic goes to no one server. So it cannot have load or "
                "delay.server. Put what a full instance needs under pool.uses, and its delay under delay.base."
            )
        self._check_instance_rules(owner)

    def _check_instance_rules(self, owner: str) -> None:
        """Refuse limits on instances that are out of range, or that a function of this kind cannot have."""
        require_count(f"{owner} has min_instances", self.min_instances, least=1)
        require_domain(f"{owner} has spread", self.spread)
        if self.max_instances is not None:
            require_count(f"{owner} has max_instances", self.max_instances, least=0)
        if self.min_instances > 1 and not self.replicable:
            raise PlacementError(
                f"{owner} has min_instances {self.min_instances} and replicable false, which conflict. "
                "Set min_instances to 1, or replicable to true."
            )

    def uses(self, rate: float) -> dict[str, float]:
        """Return what one instance uses of each resource at a rate in Mbit/s, apart from what its pool uses."""
        return {
            resource: self.overhead.get(resource, 0.0) + self.load.get(resource, 0.0) * rate
            for resource in (*self.load, *self.overhead)
        }
