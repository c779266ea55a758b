"""Hold what the user has said about their cluster, above all what it calls the things in a plan."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import with_config

from placement.errors import PlacementError, require_known
from placement.kubernetes.base import KustomizeBase
from placement.kubernetes.naming import is_label_key, is_label_value, label_value, slug
from placement.kubernetes.quantities import Units
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.documents import STRICT_KEYS, read_document
from placement.model.problem import Problem

NO_REGISTRY = "registry.invalid"  # can never be reached, so no stranger's image is pulled


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class ClusterNames:
    """The content of the names file."""

    servers: Mapping[str, str] = field(default_factory=dict)  # the value of the node's label
    images: Mapping[str, str] = field(default_factory=dict)  # by function
    deployments: Mapping[str, str] = field(default_factory=dict)  # by FUNCTION, SERVICE/FUNCTION or that with @SITE
    resources: Mapping[str, str] = field(default_factory=dict)  # as in {"gpu": "nvidia.com/gpu"}
    sites: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # the labels that a site's nodes all have
    zone_label: str = "topology.kubernetes.io/zone"  # the label that tells a node's zone

    def node(self, server: str) -> str:
        """Return the value of the label on a server's Kubernetes node."""
        return self.servers.get(server) or label_value(server)

    def image(self, function: str) -> str:
        """Return a function's image, or else a placeholder that cannot be pulled."""
        return self.images.get(function) or f"{NO_REGISTRY}/{slug(function)}"

    def check(self, problem: Problem, path: Path | None) -> None:
        """Refuse names that the problem does not have, since a mistyped one would leave its pods on a default."""
        place = path or "export.names_file"
        for server, node in self.servers.items():
            require_known(server, problem.network.server, f"{place}: servers has the server")
            if not is_label_value(node):
                raise PlacementError(
                    f'{place}: "{node}" cannot be the value of a label. Copy it from {server}\'s node.'
                )
        for function in self.images:
            require_known(function, problem.function, f"{place}: images has the function")
        for resource in self.resources:
            require_known(resource, problem.resources, f"{place}: resources has the resource")
        self._check_labels(problem, place)

        server_on: dict[str, str] = {}
        for server in problem.network.server:
            node = self.node(server)
            if node in server_on:
                raise PlacementError(
                    f"{place}: the servers {server_on[node]} and {server} would both be the node {node}. "
                    "Give each its own under servers."
                )
            server_on[node] = server

    def _check_labels(self, problem: Problem, place: Path | str) -> None:
        """Refuse labels of sites and zones that no node can have."""
        if not is_label_key(self.zone_label):
            raise PlacementError(f'{place}: zone_label "{self.zone_label}" is no key. Write it like acme.io/zone.')
        for site, labels in self.sites.items():
            require_known(site, problem.network.node, f"{place}: sites has the site")
            for key, value in labels.items():
                if not (is_label_key(key) and is_label_value(value)):
                    raise PlacementError(f'{place}: "{key}: {value}" cannot be a label. Copy it from a node at {site}.')


def read_names(path: Path | None) -> ClusterNames:
    """Read the names file. Without one, every name has its default."""
    return ClusterNames() if path is None else read_document(path, ClusterNames)


@dataclass(frozen=True, slots=True)
class Cluster:
    """An exporter's settings, with the files that they name read and checked."""

    names: ClusterNames
    units: Units
    base: KustomizeBase | None
    namespace: str | None
    node_label: str
    autoscaler: str | None  # "hpa" or "keda", for the Deployments that are written whole

    def with_own_names(self, workloads: Iterable[PlannedWorkload]) -> list[PlannedWorkload]:
        """Return the workloads, with the user's own names for those Deployments that are patched where they stand."""
        if self.base is None:
            return list(workloads)
        return [replace(workload, name=self.base.own_name(workload) or workload.name) for workload in workloads]
