"""Generate chains of the six pooled functions of Yao et al. (section 6.1)."""

from collections.abc import Mapping
from random import Random

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from placement.errors import PlacementError
from placement.model.function import Delay, Function, Pool
from placement.model.network import Hop
from placement.workload.catalogue import Catalogue, Prices, shared_offerings

MACHINE = {"cpu": 10_000.0, "memory": 1.0}  # MIPS and GB of one instance
_RATE_RATIOS = {"firewall": 0.9, "nat": 1.0, "ids": 0.8, "balancer": 1.0, "gateway": 1.0, "proxy": 1.0}


def pooled_catalogue(
    ends: Mapping[str, Hop],
    *,
    chains: PositiveInt = 12,
    min_length: PositiveInt = 3,
    max_length: PositiveInt = 4,
    max_delay: PositiveFloat = 200.0,
    size: PositiveFloat = 500.0,
    deploy_cost: NonNegativeFloat = 10.0,
    deploy_delay: NonNegativeFloat = 5.0,
    instance_price: NonNegativeFloat = 1.0,
    processing_price: NonNegativeFloat = 0.005,
    link_price: NonNegativeFloat = 0.01,
    seed: int = 0,
) -> Catalogue:
    """Generate services in which each series passes one of a few random chains of pooled functions.

    The paper gives no prices, so the defaults are assumed.

    Args:
        ends: The source and target of each series.
        chains: How many chains the series share.
        min_length: The fewest functions in a chain.
        max_length: The most. Only a chain of more than six repeats any.
        max_delay: The limit on each service's delay, in ms.
        size: The Mbit/s that one instance carries.
        deploy_cost: The price of starting an instance.
        deploy_delay: The delay that a new instance adds, in ms.
        instance_price: The price of running an instance.
        processing_price: The price of a Mbit/s through a function.
        link_price: The price of a Mbit/s on a link.
        seed: Decides the chains, and which series passes which.

    Raises:
        PlacementError: If `min_length` exceeds `max_length`.
    """
    if min_length > max_length:
        raise PlacementError(f"Chains of {min_length} to {max_length} functions: give min_length <= max_length.")

    pool = Pool(size, MACHINE, deploy_cost, deploy_delay)
    random = Random(seed)
    functions = tuple(
        Function(name, rate_ratio=ratio, delay=Delay(base=1.0), price=processing_price, pool=pool)
        for name, ratio in _RATE_RATIOS.items()
    )
    drawn = [_draw_chain(min_length, max_length, random) for _ in range(chains)]

    notice = f"The services are generated: {chains} chains of pooled functions, at assumed prices (services=file)."
    prices = Prices(link_price, {"cpu": instance_price / MACHINE["cpu"]})
    return Catalogue(functions, shared_offerings(ends, drawn, seed, max_delay), notices=(notice,), prices=prices)


def _draw_chain(min_length: int, max_length: int, random: Random) -> tuple[str, ...]:
    """Draw a chain as the start of several shuffles of the functions, so that it repeats none until it must."""
    names = list(_RATE_RATIOS)
    shuffles = []
    for _ in range(max_length):
        shuffles += random.sample(names, len(names))
    return tuple(shuffles[: random.randint(min_length, max_length)])
