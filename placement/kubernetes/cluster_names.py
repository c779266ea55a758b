"""The file `export.names_file`: what the user's cluster calls the things in a plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import with_config

from pipelines.errors import CommandError
from placement import Problem
from placement.errors import require_known
from placement.kubernetes.naming import is_label_value, label_value, slug
from placement.model.documents import STRICT_KEYS, read_document

NO_REGISTRY = "registry.invalid"  # can never be reached, so no stranger's image is pulled


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class ClusterNames:
    servers: Mapping[str, str] = field(default_factory=dict)  # the value of the node's label
    images: Mapping[str, str] = field(default_factory=dict)  # by function
    deployments: Mapping[str, str] = field(default_factory=dict)  # by FUNCTION, SERVICE/FUNCTION or that with @SITE
    resources: Mapping[str, str] = field(default_factory=dict)  # as in {"gpu": "nvidia.com/gpu"}

    def node(self, server: str) -> str:
        return self.servers.get(server) or label_value(server)

    def image(self, function: str) -> str:
        return self.images.get(function) or f"{NO_REGISTRY}/{slug(function)}"

    def check(self, problem: Problem, path: Path | None) -> None:
        """A mistyped name would otherwise leave its pods on a default."""
        place = path or "export.names_file"
        for server, node in self.servers.items():
            require_known(server, problem.network.server, f"{place}: servers has the server")
            if not is_label_value(node):
                raise CommandError(f'{place}: "{node}" cannot be the value of a label. Copy it from {server}\'s node.')
        for function in self.images:
            require_known(function, problem.function, f"{place}: images has the function")
        for resource in self.resources:
            require_known(resource, problem.resources, f"{place}: resources has the resource")
        owners: dict[str, str] = {}
        for server in problem.network.server:
            if (other := owners.setdefault(self.node(server), server)) != server:
                raise CommandError(
                    f"{place}: the servers {other} and {server} would both be the node {self.node(server)}. "
                    "Give each its own under servers."
                )


def read_names(path: Path | None) -> ClusterNames:
    return ClusterNames() if path is None else read_document(path, ClusterNames)
