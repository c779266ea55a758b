"""Tell the planner what the pods need beyond their functions, and give the functions' containers their share back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from forecasting.files.wording import listed
from placement.kubernetes.cluster import Cluster, known_resources
from placement.kubernetes.pods import Pod
from placement.kubernetes.quantities import Requests, Units, quantity_of, rounded_up
from placement.kubernetes.templates import Template
from placement.model.function import Function
from placement.model.network import Network, Server
from placement.model.problem import Problem
from placement.networks.suffixes import amount_of
from placement.planning.infrastructure import Infrastructure

# A server has this much of a host port, of which a pod takes 1. So one pod fits under `fill`, and two never do.
_ROOM_FOR_ONE = 1.99


@dataclass(frozen=True, slots=True)
class PodNeeds:
    """What the pods need of a server, as amounts of resources that every solver and policy keeps to.

    Attributes:
        sizes: By function, what each of its pods holds whatever it carries.
        loads: By function, what it holds for each Mbit/s.
        exclusive: The resources, such as host ports, that only one pod on a server can have.
        notices: What this changes, in words.
        described: The functions as the user described them, by id.
    """

    sizes: Mapping[str, Mapping[str, float]]
    loads: Mapping[str, Mapping[str, float]]
    exclusive: tuple[str, ...]
    notices: tuple[str, ...]
    described: Mapping[str, Function]

    def on_problem(self, problem: Problem) -> Problem:
        """Return the problem with whole pods for its functions.

        Args:
            problem: The one that these needs were read for, at any rates.
        """
        network = self._on_network(problem.network, problem.rules.fill)
        return replace(problem, network=network, functions=tuple(map(self._on_function, problem.functions)))

    def on_infrastructure(self, infrastructure: Infrastructure) -> Infrastructure:
        """Return the infrastructure with whole pods for its functions.

        Args:
            infrastructure: The one whose problem these needs were read for.
        """
        functions = tuple(map(self._on_function, infrastructure.catalogue.functions))
        network = self._on_network(infrastructure.network, infrastructure.rules.fill)
        return replace(
            infrastructure, network=network, catalogue=replace(infrastructure.catalogue, functions=functions)
        )

    def off_problem(self, problem: Problem) -> Problem:
        """Return the problem with the user's own amounts again, so that it can be given back with the same base.

        Args:
            problem: One that has these needs on it.
        """
        functions = []
        for function in problem.functions:
            own = self.described[function.id]
            functions.append(_with_amounts(function, _declared(own), own.load))

        def without_ports(server: Server) -> Server:
            kept = {name: amount for name, amount in (server.capacity or {}).items() if name not in self.exclusive}
            return server if server.capacity is None else replace(server, capacity=kept)

        network = replace(problem.network, servers=tuple(map(without_ports, problem.network.servers)))
        return replace(problem, network=network, functions=tuple(functions))

    def _on_function(self, function: Function) -> Function:
        return _with_amounts(function, self.sizes[function.id], self.loads[function.id])

    def _on_network(self, network: Network, fill: float) -> Network:
        if not self.exclusive:
            return network
        room = dict.fromkeys(self.exclusive, max(_ROOM_FOR_ONE, 1 / fill))

        def with_room(server: Server) -> Server:
            return server if server.capacity is None else replace(server, capacity={**server.capacity, **room})

        return replace(network, servers=tuple(map(with_room, network.servers)))


def read_needs(cluster: Cluster, problem: Problem) -> PodNeeds:
    """Size each function as the largest of the pods that run it."""
    resources = [name for name in known_resources(problem) if name in cluster.units.names]
    sizes = {}
    loads = {}
    notices: list[str] = []
    for function in problem.functions:
        own = [entry.template for entry in cluster.assignments.values() if entry.function == function.id]
        templates = list(dict.fromkeys(own)) or [Template(function.id)]
        size = dict(_declared(function))
        load = dict(function.load)
        for resource in resources:
            needs = [_pod_need(function, resource, template, cluster.units) for template in templates]
            for amounts, amount in zip((size, load), map(max, zip(*needs, strict=True)), strict=True):
                if amount > amounts.get(resource, 0.0) * (1 + 1e-9):
                    amounts[resource] = amount

        ports = sorted({name for template in templates for name in template.pod.exclusive})
        sizes[function.id] = size | dict.fromkeys(ports, 1.0)
        loads[function.id] = load
        notices += _describe_growth(function, size, load, ports)
        notices += _describe_mismatches(function, templates, resources, cluster.units)
    return PodNeeds(sizes, loads, tuple(sorted(cluster.exclusive)), tuple(notices), problem.function)


def container_requests(function: Function, pod: Pod, uses: Mapping[str, float], units: Units) -> Requests:
    """Return the requests to write for the function's container, where the plan has `uses` for the whole pod.

    A request of the user's stays unless the resource grows with the traffic.
    """
    growing = units.converted({resource: load for resource, load in function.load.items() if load})
    requests = {}
    for name, whole in sorted(units.converted(uses).items()):
        amount = whole - pod.others.get(name, 0.0)
        piece = pod.piece(name)
        if name in growing:
            quantity = quantity_of(name, max(amount, piece or 0.0), piece)
        else:
            quantity = None if name in pod.requests else quantity_of(name, rounded_up(amount, piece), piece)
        if quantity:
            requests[name] = quantity
    return requests


def _declared(function: Function) -> Mapping[str, float]:
    return function.pool.uses if function.pool else function.overhead


def _with_amounts(function: Function, size: Mapping[str, float], load: Mapping[str, float]) -> Function:
    if function.pool:
        return replace(function, load=load, pool=replace(function.pool, uses=size))
    return replace(function, load=load, overhead=size)


def _pod_need(function: Function, resource: str, template: Template, units: Units) -> tuple[float, float]:
    """Return what a template's whole pod holds of a resource when idle, and for each Mbit/s, in the plan's units."""
    pod = template.pod
    name = units.names[resource]
    unit = units.sizes[resource]
    fixed = _declared(function).get(resource, 0.0) * unit
    load = function.load.get(resource, 0.0)
    if load:
        # The user's autoscaler must find the planned use at its target, and rounding up can take one more piece.
        target = min(1.0, template.cpu_target) if name == "cpu" else 1.0
        fixed = fixed / target + (pod.piece(name) or 0.0)
        load /= target
    else:
        fixed = max(rounded_up(fixed, pod.piece(name)), amount_of(pod.requests.get(name, 0)))
    return max(fixed + pod.others.get(name, 0.0), pod.least.get(name, 0.0)) / unit, load


def _describe_growth(
    function: Function, size: Mapping[str, float], load: Mapping[str, float], ports: Sequence[str]
) -> Iterator[str]:
    """Yield how a function is planned otherwise than the user described it."""
    declared = _declared(function)
    parts = [
        f"{name} {size[name]:g}, not {declared.get(name, 0):g}" for name in size if size[name] != declared.get(name)
    ]
    if load != function.load:
        parts.append("with cpu to spare for its autoscaler's target")
    if parts:
        yield f"Each {function.id} is planned as its whole pod, in whole pinned cores and pages: {'; '.join(parts)}."
    if ports:
        yield f"A server runs at most one pod of {function.id}, for its {listed(ports, 3)}."


def _describe_mismatches(
    function: Function, templates: Sequence[Template], resources: Sequence[str], units: Units
) -> Iterator[str]:
    """Yield where the user's pods request less than their function uses, or something that the plan does not know."""
    planned = {units.names[resource] for resource in resources}
    fixed = {name: amount for name, amount in _declared(function).items() if not function.load.get(name)}
    for template in templates:
        pod = template.pod
        whole = pod.holds({})
        short = [
            name for name, amount in units.converted(fixed).items() if name in pod.requests and whole[name] < amount
        ]
        if short:
            yield f"{template.name} requests less {listed(short)} than {function.id} uses, and is left so. Check both."
        if unknown := sorted(whole.keys() - planned - set(pod.exclusive)):
            yield (
                f"{template.name} requests {listed(unknown)}, which the plan does not count. Give {function.id} and "
                "the servers an amount of each. Any but cpu and memory also needs a name in export.names_file."
            )
