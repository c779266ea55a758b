"""Express a plan's amounts of resources as Kubernetes quantities."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, floor

from placement.errors import PlacementError
from placement.networks.suffixes import FACTORS, amount_of

Requests = Mapping[str, str]  # by Kubernetes's name of the resource, as in {"cpu": "1500m"}
Amounts = Mapping[str, float]  # likewise, in cores, bytes or pieces

_FINEST = {"cpu": "m", "memory": "Mi", "ephemeral-storage": "Mi"}  # all other resources come in whole pieces
_NOISE = 1e-6  # of a rounding step, which a float's error may not tip over


def amounts_of(requests: Requests) -> dict[str, float]:
    """Return each quantity in cores, bytes or pieces."""
    return {name: amount_of(quantity) for name, quantity in requests.items()}


def covers(one: Requests, other: Requests) -> bool:
    """Tell whether the first requests are at least the second."""
    return all(amount_of(one.get(name, 0)) >= amount_of(quantity) for name, quantity in other.items())


def piece_of(resource: str) -> float | None:
    """Return the size of a huge page, 1 for a device, or None for a resource that can be had in any amount."""
    if resource.startswith("hugepages-"):
        return amount_of(resource.removeprefix("hugepages-"))
    return None if resource in _FINEST else 1.0


def rounded_up(amount: float, piece: float | None) -> float:
    """Return the least whole number of pieces that holds the amount, as an amount."""
    return ceil(amount / piece - _NOISE) * piece if piece else amount


def quantity_of(resource: str, amount: float, piece: float | None) -> str | None:
    """Return an amount as a quantity, or None if it is nothing. It is rounded down, so that a full server's pods fit.

    >>> quantity_of("cpu", 2.3709, None), quantity_of("cpu", 2.37, 1), quantity_of("hugepages-1Gi", 2.5 * 2**30, 2**30)
    ('2370m', '2', '2048Mi')
    """
    if piece:
        amount = floor(amount / piece + _NOISE) * piece
        suffix = ""
        if resource.startswith("hugepages-"):
            suffix = "Ki" if piece % FACTORS["Mi"] else "Mi"
    else:
        suffix = _FINEST[resource]
    count = floor(amount / FACTORS[suffix] + _NOISE)
    return f"{count}{suffix}" if count > 0 else None


def needs_limit(resource: str) -> bool:
    """Tell whether a resource's limit must equal its request, as for GPUs and huge pages, which are never lent out."""
    return resource not in _FINEST


@dataclass(frozen=True, slots=True)
class Units:
    """What Kubernetes calls each of a plan's resources, and its unit. One that is not listed cannot be requested."""

    names: Mapping[str, str]
    sizes: Mapping[str, float]  # of an amount of 1, in cores, bytes or pieces

    @classmethod
    def of(cls, units: Mapping[str, str], renamed: Mapping[str, str]) -> "Units":
        """Return the units of cpu, memory, and each resource that the user gave a unit or a Kubernetes name."""
        sizes = {}
        for resource in sorted({"cpu", "memory", *units, *renamed}):
            name = renamed.get(resource, resource)
            is_in_bytes = name.startswith("hugepages-") or _FINEST.get(name) == "Mi"
            if not (name in _FINEST or is_in_bytes or "/" in name):
                raise PlacementError(
                    f"Kubernetes has no resource {name}. Under resources in export.names_file, give {resource} a name "
                    "such as cpu, memory, ephemeral-storage or nvidia.com/gpu."
                )
            try:
                sizes[resource] = amount_of(units.get(resource, "1Gi" if is_in_bytes else 1))
            except PlacementError as error:
                raise PlacementError(f"export.units.{resource}: {error}") from None
        return cls({resource: renamed.get(resource, resource) for resource in sizes}, sizes)

    def converted(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """Return amounts of the plan's resources in cores, bytes or pieces, by Kubernetes's names."""
        converted: dict[str, float] = {}
        for resource, amount in amounts.items():
            if name := self.names.get(resource):
                converted[name] = converted.get(name, 0.0) + amount * self.sizes[resource]
        return converted
