"""Set a pool's count in a Helm chart, by the one value that the user names."""

from dataclasses import dataclass
from typing import Any

from pydantic import with_config

from placement.errors import PlacementError
from placement.kubernetes.manifests import Manifest
from placement.kubernetes.naming import is_label_value
from placement.model.documents import STRICT_KEYS


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class HelmValue:
    """Where a chart takes a pool's count: an entry under `helm` in the names file."""

    release: str | None = None  # a Flux HelmRelease of the base
    values: str | None = None  # or else a file that is written for each site, without its ending
    replicas: str | None = None  # the key of the count, with dots between its levels
    min_replicas: str | None = None  # or else that of the autoscaler's minimum
    one_per_server: bool = False  # as with host ports, which cannot be seen without rendering the chart

    @property
    def key(self) -> str:
        return self.replicas or self.min_replicas or ""

    def check(self, place: str) -> None:
        """Refuse an entry that does not name one value in one place."""
        if bool(self.release) == bool(self.values):
            raise PlacementError(f"{place} needs one place for its count. Give either release or values.")
        if bool(self.replicas) == bool(self.min_replicas) or not all(self.key.split(".")):
            raise PlacementError(f"{place} needs one key, like upf.replicaCount. Give either replicas or min_replicas.")
        if self.values and not is_label_value(self.values):
            raise PlacementError(f'{place} has values "{self.values}". Give a plain name, such as upf.')

    def set_in(self, values: Manifest, pods: int) -> None:
        """Put the count into a chart's values. An autoscaler's minimum cannot be 0."""
        *levels, last = self.key.split(".")
        inner: Any = values
        for level in levels:
            inner = inner.setdefault(level, {})
        inner[last] = max(1, pods) if self.min_replicas else pods
