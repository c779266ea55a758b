"""The stops that have to wait while the data is in doubt."""

from collections.abc import Collection, Iterable, Iterator, Set
from typing import TYPE_CHECKING

from placement.limiting.limits import ForbiddenSteps
from placement.model.actions import Verb
from placement.model.plan import Plan
from placement.planning.infrastructure import Infrastructure

if TYPE_CHECKING:
    from forecasting import DataFinding

_KEY = "checks"


def stops_in_doubt(infrastructure: Infrastructure, running: Plan, doubted: Set[str]) -> Iterator[ForbiddenSteps]:
    """Yield the stop of each instance that may serve a doubted series. A server that is drained may still empty."""
    may_be_any = not doubted <= set(infrastructure.series)
    offerings = [
        offering
        for offering in infrastructure.catalogue.offerings
        if may_be_any or any(infrastructure.series_of(demand) in doubted for demand in offering.series)
    ]
    services = {offering.id for offering in offerings}
    functions = {function for offering in offerings for function in offering.chain}
    servers = set(infrastructure.network.server) - set(infrastructure.rules.drain)

    for service, server in sorted({(instance.service, instance.server) for instance in running.instances}):
        if service in services and server in servers:
            yield ForbiddenSteps(_KEY, f"stop {service} on {server}", Verb.STOP, service=service, server=server)
    for function, server in sorted(running.pool_sizes):
        if function in functions and server in servers:
            yield ForbiddenSteps(_KEY, f"stop {function} on {server}", Verb.STOP, function=function, server=server)


def lacks_demands(findings: Iterable["DataFinding"]) -> bool:
    """Say whether the current plan serves traffic of which the forecast knows nothing, not even its size.

    Args:
        findings: Those of a `DataReview`.
    """
    return any(found.doubtful and found.kind == "unforecast" for found in findings)


def without_doubts(forbidden: Iterable[ForbiddenSteps]) -> tuple[ForbiddenSteps, ...]:
    """Return the forbidden steps without the stops that only doubt forbids."""
    return tuple(pattern for pattern in forbidden if pattern.rule != _KEY)


def released_on(servers: Collection[str], forbidden: Iterable[ForbiddenSteps]) -> tuple[ForbiddenSteps, ...]:
    """Return the forbidden steps without the stops that only doubt forbids on these servers."""
    return tuple(pattern for pattern in forbidden if pattern.rule != _KEY or pattern.server not in servers)
