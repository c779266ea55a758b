"""What the findings of the data checks mean for a plan: doubt stops nothing, and a service that has ended goes."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from forecasting.files.patterns import matching
from forecasting.files.series_names import is_same_series
from forecasting.files.wording import counted, listed
from placement.errors import PlacementError
from placement.limiting.limits import ForbiddenSteps
from placement.model.plan import Plan
from placement.planning.current.running import RunningTable
from placement.planning.infrastructure import Infrastructure
from placement.simulation.holding import stops_in_doubt

if TYPE_CHECKING:
    import pandas as pd

    from forecasting import DataFinding


@dataclass(frozen=True, slots=True)
class DataReview:
    """What is planned for, in view of the data checks.

    Attributes:
        infrastructure: Without the services whose series have all ended, unless that leaves none.
        findings: Those of the checks, and one for each demand that is served and not forecast. A series that is not
            planned raises no doubt.
        forbidden: The stops that have to wait until the doubt is over.
    """

    infrastructure: Infrastructure
    findings: tuple["DataFinding", ...]
    forbidden: tuple[ForbiddenSteps, ...]


def review_data(
    infrastructure: Infrastructure,
    findings: Sequence["DataFinding"],
    series: Collection[str],
    start: "pd.Timestamp",
    current: Plan | RunningTable | None,
) -> DataReview:
    """Work out which services have ended, and which instances may not stop. `recommend` does this by itself.

    Args:
        infrastructure: The network, servers, services and rules.
        findings: Those that came with the forecast.
        series: All that the forecast has.
        start: When the forecast begins.
        current: What runs now.

    Raises:
        PlacementError: If a service runs instances of its own, and the forecast has none of its series.
    """
    from forecasting import DataFinding, FindingKind

    planned = set(infrastructure.series)
    reviewed = [
        replace(found, doubtful=False) if found.series in series and found.series not in planned else found
        for found in findings
    ]
    lacking = unforecast_demands(infrastructure, findings, series, current)
    reviewed += [DataFinding(FindingKind.UNFORECAST, name, start, doubtful=True) for name in lacking]
    if isinstance(current, Plan):
        _refuse_to_drop_services(infrastructure, current, lacking)

    live = _without_ended_services(infrastructure, {found.series for found in findings if found.is_end})
    doubted = {found.series for found in reviewed if found.doubtful}
    running = current.instances if isinstance(current, RunningTable) else current
    forbidden = stops_in_doubt(live, running, doubted) if running and doubted else ()
    return DataReview(live, tuple(reviewed), tuple(forbidden))


def describe_doubt(findings: Iterable["DataFinding"]) -> str:
    """Return a sentence on the series that are in doubt, or an empty one."""
    names = list(dict.fromkeys(found.series for found in findings if found.doubtful))
    if not names:
        return ""
    return (
        f"The data of {len(names):,} series is doubtful ({listed(names, 3)}), "
        "so the plan is for the usual traffic, and no step stops what serves it. Check the monitoring."
    )


def unforecast_demands(
    infrastructure: Infrastructure,
    findings: Sequence["DataFinding"],
    series: Collection[str],
    current: Plan | RunningTable | None,
) -> list[str]:
    """List the demands that have routes today, and that neither a series nor a finding accounts for.

    Args:
        infrastructure: The network, servers, services and rules.
        findings: Those that came with the forecast.
        series: All that the forecast has.
        current: What runs now.
    """
    explained = [found.series for found in findings if found.is_end or found.kind == "unforecast"]
    if isinstance(current, RunningTable):
        served = set(current.gone_demands)
        routed = {route.demand for route in current.routes.routes} if current.routes else set()
    else:
        served = routed = set(current.routes_of) if current else set()
    known = {*infrastructure.demands, *series}
    successors = [*(known - routed), *explained]
    names = sorted(served - known)
    for pattern in explained:
        names = [name for name, is_explained in zip(names, matching(names, pattern), strict=True) if not is_explained]
    return [name for name in names if not any(is_same_series(name, other) for other in successors)]


def _refuse_to_drop_services(infrastructure: Infrastructure, current: Plan, lacking: Sequence[str]) -> None:
    """Refuse to plan where these demands are all that a running service had, since no plan could keep it."""
    services = {offering.id for offering in infrastructure.catalogue.offerings}
    lost = {route.service for name in lacking for route in current.routes_of[name]} - services
    if lost:
        raise PlacementError(
            f"The forecast lacks {counted(len(lacking), 'demand')} that the current plan serves ({listed(lacking)}), "
            f"so a new plan would stop all of {listed(sorted(lost))}. Train on traffic that has them, or name those "
            "that have ended in checks.ended and train again."
        )


def _without_ended_services(infrastructure: Infrastructure, ended: Collection[str]) -> Infrastructure:
    offerings = infrastructure.catalogue.offerings
    live = tuple(
        offering
        for offering in offerings
        if not all(infrastructure.series_of(demand) in ended for demand in offering.series)
    )
    if len(live) in (0, len(offerings)):
        return infrastructure

    kept = {demand for offering in live for demand in offering.series}
    gone = {offering.id for offering in offerings} - {offering.id for offering in live}
    return replace(
        infrastructure,
        catalogue=replace(infrastructure.catalogue, offerings=live),
        demands={name: demand for name, demand in infrastructure.demands.items() if name in kept},
        rules=replace(infrastructure.rules, pin=tuple(name for name in infrastructure.rules.pin if name not in gone)),
    )
