"""Express a plan's amounts of resources as Kubernetes quantities."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, floor

from placement.errors import PlacementError
from placement.model.network import Server
from placement.networks.suffixes import FACTORS, amount_of

Requests = Mapping[str, str]  # by Kubernetes's name of the resource, as in {"cpu": "1500m"}

_FINEST = {"cpu": "m", "memory": "Mi", "ephemeral-storage": "Mi"}  # all other resources come in whole pieces
_NOISE = 1e-6  # of a rounding step, which a float's error may not tip over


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

    def requests(self, amounts: Mapping[str, float]) -> Requests:
        """Return a pod's requests for these amounts of the plan's resources.

        They are rounded down, so that the pods of a server that the plan fills still fit. Whole pieces are rounded up.
        """
        found = {}
        for name, amount in sorted(self._converted(amounts).items()):
            suffix = _FINEST.get(name, "")
            count = floor(amount / FACTORS[suffix] + _NOISE) if suffix else ceil(amount - _NOISE)
            if count > 0:
                found[name] = f"{count}{suffix}"
        return found

    def capacity(self, server: Server) -> dict[str, float]:
        """Return a server's capacity in cores, bytes or pieces, by Kubernetes's names."""
        return self._converted({resource: server.holds(resource) for resource in self.names})

    def _converted(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """Return amounts of the plan's resources in cores, bytes or pieces, by Kubernetes's names."""
        converted: dict[str, float] = {}
        for resource, amount in amounts.items():
            if name := self.names.get(resource):
                converted[name] = converted.get(name, 0.0) + amount * self.sizes[resource]
        return converted
