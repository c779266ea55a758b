"""Hold what the user has said about their cluster, above all what it calls the things in a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import with_config

from placement.errors import PlacementError, require_known
from placement.kubernetes.base import Assignment, assignment_of
from placement.kubernetes.helm import HelmValue
from placement.kubernetes.naming import is_label_key, is_label_value, label_value, slug
from placement.kubernetes.pods import Pod
from placement.kubernetes.quantities import Units
from placement.kubernetes.templates import Template
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.documents import STRICT_KEYS, read_document
from placement.model.function import Function
from placement.model.problem import Problem
from placement.planning.autoscaler import Autoscaler

NO_REGISTRY = "registry.invalid"  # can never be reached, so no stranger's image is pulled


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class ClusterNames:
    """The content of the names file."""

    servers: Mapping[str, str] = field(default_factory=dict)  # the value of the node's label
    images: Mapping[str, str] = field(default_factory=dict)  # by function
    deployments: Mapping[str, str] = field(default_factory=dict)  # by FUNCTION, SERVICE/FUNCTION or that with @SITE
    helm: Mapping[str, HelmValue] = field(default_factory=dict)  # by FUNCTION or FUNCTION@SITE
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
            require_known(resource, known_resources(problem), f"{place}: resources has the resource")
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


def known_resources(problem: Problem) -> list[str]:
    """Return the resources that a function uses or that every server lists. The user's pods may request either."""
    listed = [set(server.capacity) for server in problem.network.servers if server.capacity is not None]
    return sorted({*problem.resources, *(set.intersection(*listed) if listed else ())})


@dataclass(frozen=True, slots=True)
class Cluster:
    """An exporter's settings, with the files that they name read and checked."""

    names: ClusterNames
    names_file: Path | str  # as messages call it
    units: Units
    base_dir: Path | None
    assignments: Mapping[str, Assignment]  # by key
    per_site: bool  # whether each site is a cluster of its own
    namespace: str | None
    node_label: str
    autoscaler: str | None  # "hpa" or "keda", for the Deployments that are written whole
    on_top: Autoscaler  # the target and the window of those
    functions: Mapping[str, Function]  # by id

    @property
    def templates(self) -> list[Template]:
        """The user's own workloads, each once."""
        return list(dict.fromkeys(entry.template for entry in self.assignments.values()))

    @property
    def exclusive(self) -> set[str]:
        """The host ports, and all else that only one of the user's pods on a server can have."""
        return {name for template in self.templates for name in template.pod.exclusive}

    def template(self, workload: PlannedWorkload) -> Template | None:
        """Return the user's own workload that runs this one, or None if it is written whole."""
        assignment = assignment_of(self.assignments, workload)
        return assignment.template if assignment else None

    def pod(self, workload: PlannedWorkload) -> Pod:
        """Return what is known of a workload's pods."""
        template = self.template(workload)
        return template.pod if template else Pod()

    def is_in_place(self, workload: PlannedWorkload) -> bool:
        """Tell whether the workload is the user's own, and neither a copy of that nor written whole."""
        template = self.template(workload)
        return template is not None and (template.helm is not None or workload.name == template.name)

    def of_site(self, site: str) -> str:
        """Return a name for a site's cluster."""
        return site if self.per_site else ""

    def scaling(self, workload: PlannedWorkload) -> str | None:
        """Return what scales a workload: "hpa", "keda" or None."""
        if template := self.template(workload):
            return template.scaling
        return self.autoscaler if "cpu" in workload.requests and may_scale(self.functions[workload.function]) else None


def may_scale(function: Function) -> bool:
    """Tell whether our autoscaler may add pods, which would break `replicable` or `max_instances`."""
    return function.replicable and function.max_instances is None
