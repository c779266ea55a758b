"""Demands that pass whole through one server, and are too large for every one."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf

from forecasting.files.wording import counted
from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.network import Server
from placement.model.problem import Problem
from placement.model.rulebook import closed_servers
from placement.model.service import Demand
from placement.model.usage import share_of
from placement.wording import bit_rate


@dataclass(frozen=True, slots=True)
class OversizedDemand:
    """A demand that is not split, and needs more of one function than any one server can give.

    Attributes:
        demand: The id of the demand.
        service: The id of its service.
        rate: Its Mbit/s at the source.
        function: The function of its chain for which the servers fall shortest.
        server: The limited server that comes nearest to carrying it.
        share: The share of that server's capacity that the demand alone would take.
        fill: The share that the rules allow.
        only_cloud: Whether a cloud without limits could take it. Otherwise nothing can.
        replicable: Whether the function may run on several servers, without which nothing can be split.
    """

    demand: str
    service: str
    rate: float
    function: str
    server: str
    share: float
    fill: float = 1.0
    only_cloud: bool = False
    replicable: bool = True


def oversized_demands(problem: Problem) -> list[OversizedDemand]:
    """Find the demands that are too large for one server, and that `split` or a site-wide pool would divide.

    A function that fits no server even without traffic is left out, since dividing the traffic would not help it.

    Args:
        problem: The problem, at the peak rates that matter.

    Returns:
        One entry for each such demand, the worst first.
    """
    hosts = {function.id: _Hosts(problem, function) for function in problem.functions}
    found = []
    for service in problem.services:
        if service.split > 1:
            continue
        for demand in service.demands:
            if findings := list(_at_each_position(problem, demand, hosts)):
                found.append(max(findings, key=lambda finding: (not finding.only_cloud, finding.share)))
    return sorted(found, key=lambda finding: (finding.only_cloud, -finding.share))


def describe_oversized(found: Sequence[OversizedDemand]) -> str:
    """Say in two sentences which demand is too large for one server, and which keys would divide it.

    Args:
        found: What `oversized_demands` returned. If it is empty, so is the text.
    """
    if not found:
        return ""

    worst = found[0]
    finding = (
        f"Demand {worst.demand} is too large for one server: at {bit_rate(worst.rate)}, its {worst.function} would "
        f"put the largest, {worst.server}, at {_percentage(worst.share)}"
    )
    if worst.share <= 1 + SLACK:
        finding += f", above fill {worst.fill:g}"
    if worst.only_cloud:
        finding += ", so only a cloud can take it"
    if others := len(found) - 1:
        finding += f" ({counted(others, 'other demand')} {'is' if others == 1 else 'are'} too large as well)"

    remedy = f"To spread it over servers, set split on the service {worst.service}"
    if not worst.replicable:
        remedy += f" and make {worst.function} replicable"
    return f"{finding}. {remedy}, or give {worst.function} a pool with pool.balance: node."


def server_uses(function: Function, rate: float) -> Counter[str]:
    """Return what a function takes of one server to carry a rate in Mbit/s there, with the pool that this needs."""
    uses = Counter(function.uses(rate))
    if pool := function.pool:
        uses.update({resource: amount * pool.needed(rate) for resource, amount in pool.uses.items()})
    return uses


class _Hosts:
    """The servers that may run a function and have room for it when it is idle: one of each size."""

    def __init__(self, problem: Problem, function: Function) -> None:
        closed = closed_servers(problem)
        idle_uses = server_uses(function, 0.0)
        sizes: dict[tuple[float, ...], Server] = {}
        for server in problem.network.servers:
            is_able = server.runs(function.id) and server.id not in closed
            if is_able and _share(server, idle_uses) <= problem.rules.fill + SLACK:
                sizes.setdefault(tuple(map(server.holds, idle_uses)), server)

        self.limited = [server for size, server in sizes.items() if min(size, default=inf) < inf]
        self.has_unlimited = len(self.limited) < len(sizes)


def _at_each_position(problem: Problem, demand: Demand, hosts: Mapping[str, _Hosts]) -> Iterator[OversizedDemand]:
    """List the positions at which a demand is too large for every limited server."""
    service = problem.service_of[demand.id]
    for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
        able = hosts[function.id]
        if function.id in problem.site_pools or not able.limited:
            continue

        uses = server_uses(function, gain * demand.rate)
        share, server = min((_share(server, uses), server.id) for server in able.limited)
        if problem.rules.fill + SLACK < share < inf:
            yield OversizedDemand(
                demand=demand.id,
                service=service.id,
                rate=demand.rate,
                function=function.id,
                server=server,
                share=share,
                fill=problem.rules.fill,
                only_cloud=able.has_unlimited,
                replicable=function.replicable,
            )


def _share(server: Server, uses: Mapping[str, float]) -> float:
    """Return the share of a server's fullest resource that these amounts take."""
    return max((share_of(amount, server.holds(resource)) for resource, amount in uses.items()), default=0.0)


def _percentage(share: float) -> str:
    """Write a share in whole percent, or with a decimal where that would read as exactly full."""
    return f"{share:.1%}" if round(share, 2) == 1 else f"{share:,.0%}"
