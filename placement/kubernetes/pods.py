"""Work out what one of the user's pods holds on its server, and how it is replaced."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from math import floor

from placement.kubernetes.manifests import REQUIRED, Manifest, field_at, selects
from placement.kubernetes.quantities import Amounts, Requests, amounts_of, piece_of
from placement.model.network import EXCLUSIVE
from placement.networks.suffixes import amount_of

_HOSTNAME = "kubernetes.io/hostname"


@dataclass(frozen=True, slots=True)
class Pod:
    """A workload's pod. The defaults are those of a Deployment that vnfcast writes whole.

    Attributes:
        spec: As the user wrote it.
        container: The name of the one that runs the function.
        requests: That container's. A limit without a request counts as one.
        limits: Likewise.
        others: What the other containers and the runtime request beside it.
        least: What the pod holds however little that container requests, as for a large init container.
        is_guaranteed: Whether it is in the QoS class Guaranteed, which pinned cores need.
        exclusive: What no two pods on a server can both have, such as "exclusive port 2152/UDP".
        max_unavailable: How many pods, or what percentage, a rollout stops before their successors are ready.
    """

    spec: Manifest = field(default_factory=dict)
    container: str = "function"
    requests: Requests = field(default_factory=dict)
    limits: Requests = field(default_factory=dict)
    others: Amounts = field(default_factory=dict)
    least: Amounts = field(default_factory=dict)
    is_guaranteed: bool = False
    exclusive: tuple[str, ...] = ()
    max_unavailable: str = "0"

    @classmethod
    def of(cls, workload: Manifest) -> "Pod":
        """Read the pod of a Deployment or a StatefulSet."""
        template = workload["spec"]["template"]
        spec = template["spec"]
        default = field_at(template, "metadata", "annotations", "kubectl.kubernetes.io/default-container")
        main = next((item for item in spec["containers"] if item["name"] == default), spec["containers"][0])

        overhead = amounts_of(spec.get("overhead") or {})
        sidecars: list[Amounts] = []
        peaks = [_sum([amounts_of(_requests(spec)), overhead])]
        for container in spec.get("initContainers") or ():
            amounts = amounts_of(_requests(container))
            peaks.append(_sum([amounts, *sidecars, overhead]))
            if container.get("restartPolicy") == "Always":
                sidecars.append(amounts)
        beside = [amounts_of(_requests(container)) for container in spec["containers"] if container is not main]

        containers = [*spec["containers"], *(spec.get("initContainers") or ())]
        exclusive = {*_host_ports(spec, containers), *_anti_affinity(workload)}
        pod = cls(
            spec,
            main["name"],
            requests=_requests(main),
            limits=_limits(main),
            others=_sum([*beside, *sidecars, overhead]),
            least={name: max(peak.get(name, 0.0) for peak in peaks) for name in _sum(peaks)},
            is_guaranteed=all(map(_is_guaranteed, containers)),
            exclusive=tuple(EXCLUSIVE + name for name in sorted(exclusive)),
            max_unavailable=_max_unavailable(workload),
        )
        pod.unavailable(1)  # A damaged strategy shows now.
        return pod

    def holds(self, requests: Requests) -> dict[str, float]:
        """Return what the scheduler counts for the whole pod, once the function's container has these requests."""
        running = _sum([amounts_of({**self.requests, **requests}), self.others])
        whole = {name: max(running.get(name, 0.0), self.least.get(name, 0.0)) for name in (*running, *self.least)}
        return whole | dict.fromkeys(self.exclusive, 1.0)

    def piece(self, resource: str) -> float | None:
        """Return the amount of which the container's request must be a multiple: a pinned core, a page or a device."""
        if resource == "cpu" and self.is_guaranteed and amount_of(self.requests["cpu"]).is_integer():
            return 1.0
        return piece_of(resource)

    def unavailable(self, pods: int) -> int:
        """Return how many of so many pods are out of service at once while they are replaced."""
        if self.max_unavailable.endswith("%"):
            return floor(pods * int(self.max_unavailable[:-1]) / 100)
        return min(pods, int(self.max_unavailable))

    @property
    def node_terms(self) -> list[Manifest]:
        """The terms of its required node affinity, of which its node must match one."""
        return list(field_at(self.spec, "affinity", "nodeAffinity", REQUIRED, "nodeSelectorTerms") or ())

    @property
    def node_labels(self) -> set[str]:
        """The keys of the labels by which it chooses its nodes."""
        conditions = (condition for term in self.node_terms for condition in term.get("matchExpressions") or ())
        return {*(self.spec.get("nodeSelector") or ()), *(condition["key"] for condition in conditions)}


def _limits(container: Manifest) -> dict[str, str]:
    return {name: str(quantity) for name, quantity in (field_at(container, "resources", "limits") or {}).items()}


def _requests(container: Manifest) -> dict[str, str]:
    requests = field_at(container, "resources", "requests") or {}
    return _limits(container) | {name: str(quantity) for name, quantity in requests.items()}


def _is_guaranteed(container: Manifest) -> bool:
    limits = amounts_of(_limits(container))
    requests = amounts_of(_requests(container))
    return all(name in limits and limits[name] == requests[name] for name in ("cpu", "memory"))


def _sum(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    total = defaultdict[str, float](float)
    for amounts in parts:
        for name, amount in amounts.items():
            total[name] += amount
    return dict(total)


def _host_ports(spec: Manifest, containers: list[Manifest]) -> Iterator[str]:
    """Yield the server's ports that the pod takes. On the host's network it takes some, even if it declares none."""
    ports = [port for container in containers for port in container.get("ports") or ()]
    for port in ports:
        if number := port.get("containerPort" if spec.get("hostNetwork") else "hostPort"):
            yield f"port {number}/{port.get('protocol') or 'TCP'}"
    if spec.get("hostNetwork") and not ports:
        yield f"ports of {containers[0].get('image')}"


def _anti_affinity(workload: Manifest) -> Iterator[str]:
    """Yield a name for the pod's place on a server, if it demands that no pod like it runs there."""
    template = workload["spec"]["template"]
    labels = field_at(template, "metadata", "labels") or {}
    for term in field_at(template, "spec", "affinity", "podAntiAffinity", REQUIRED) or ():
        if term["topologyKey"] == _HOSTNAME and selects(term.get("labelSelector"), labels):
            yield f"place for {workload['metadata']['name']}"


def _max_unavailable(workload: Manifest) -> str:
    """Return what the workload's own strategy allows, with Kubernetes's defaults."""
    if workload["kind"] == "StatefulSet":
        return str(field_at(workload, "spec", "updateStrategy", "rollingUpdate", "maxUnavailable") or 1)
    if field_at(workload, "spec", "strategy", "type") == "Recreate":
        return "100%"
    rolling = field_at(workload, "spec", "strategy", "rollingUpdate") or {}
    allowed = str(rolling.get("maxUnavailable", "25%"))
    has_no_surge = str(rolling.get("maxSurge")) in ("0", "0%")
    return "1" if has_no_surge and allowed.endswith("%") else allowed
