"""Chains of the six pooled functions of Yao et al. (section 6.1). The paper gives no prices, so these are assumed."""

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
    """Each series passes one of `chains` random chains. Only one of more than six functions repeats any."""
    if min_length > max_length:
        raise PlacementError(f"Chains of {min_length} to {max_length} functions: give min_length <= max_length.")
    pool = Pool(size, MACHINE, deploy_cost, deploy_delay)
    random = Random(seed)
    names = list(_RATE_RATIOS)
    functions = tuple(
        Function(name, rate_ratio=ratio, delay=Delay(base=1.0), price=processing_price, pool=pool)
        for name, ratio in _RATE_RATIOS.items()
    )
    orders = ([name for _ in range(max_length) for name in random.sample(names, len(names))] for _ in range(chains))
    drawn = [tuple(order[: random.randint(min_length, max_length)]) for order in orders]
    notice = f"The services are generated: {chains} chains of pooled functions, at assumed prices (services=file)."
    prices = Prices(link_price, {"cpu": instance_price / MACHINE["cpu"]})
    return Catalogue(functions, shared_offerings(ends, drawn, seed, max_delay), notices=(notice,), prices=prices)
