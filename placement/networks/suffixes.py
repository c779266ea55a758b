"""Kubernetes quantities, such as 1500m and 2Gi, which inventories give and the export writes."""

import re

from placement.errors import PlacementError

FACTORS = {"": 1.0, "n": 1e-9, "u": 1e-6, "m": 1e-3}
FACTORS |= {prefix: 1000.0**power for power, prefix in enumerate("kMGTPE", start=1)}
FACTORS |= {f"{prefix}i": 1024.0**power for power, prefix in enumerate("KMGTPE", start=1)}
_QUANTITY = re.compile(r"\+?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)([A-Za-z]*)")


def amount_of(quantity: object) -> float:
    """Return a Kubernetes quantity in cores, bytes or pieces.

    >>> amount_of("1500m"), amount_of("2Ki"), amount_of(3)
    (1.5, 2048.0, 3.0)
    """
    match = _QUANTITY.fullmatch(str(quantity))
    if not match or match[2] not in FACTORS:
        raise PlacementError(f'"{quantity}" is not a Kubernetes quantity. Write it like 2, 500m or 1Gi.')
    return float(match[1]) * FACTORS[match[2]]
