"""How steady the advice is from day to day, and how far it sends the traffic.

The folder has an operator's site.yaml and plain_site.yaml, with the files that they name.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml

from forecasting import Conformal, Forecaster, Fourier, Scenarios, Traffic, read_traffic
from pipelines.example import write_example
from placement import Advice, Costs, Infrastructure, Plan, SeriesMapping, load_infrastructure, read_running, recommend
from placement.model.actions import Verb
from placement.planning.current.running import RunningTable
from placement.planning.loads import CapacityRows, Loads

WEEK = 7  # days
SAME_TRAFFIC = 0.05  # Peaks within this share of each other count as unchanged.


class Site(NamedTuple):
    """What a site file names."""

    traffic: Traffic
    infrastructure: Infrastructure
    running: RunningTable
    costs: Costs


def read_site(path: Path) -> Site:
    keys = yaml.safe_load(path.read_text())
    folder = path.parent
    traffic = read_traffic(folder / keys["data"]["path"])
    infrastructure = load_infrastructure(
        folder / keys["network"]["path"],
        traffic=traffic,
        servers=folder / keys["network"]["servers"],
        services=folder / keys["services"]["path"],
        rules=keys.get("rules"),
        mapping=SeriesMapping(folder / keys["mapping"]["path"]) if "mapping" in keys else None,
    )
    running = read_running(folder / keys["previous"], infrastructure)
    return Site(traffic, infrastructure, running, Costs(**keys.get("costs", {})))


def forecast(history: Traffic) -> Scenarios:
    return Forecaster.fit(history, Fourier(), horizon=history.day, margin=Conformal()).scenarios(history)


def day_by_day(site: Site, days: int) -> Iterator[tuple[Advice, float]]:
    """Train and plan on each of the last days, as `daily` does. Yield the advice, and the Mbit/s-hours then lost."""
    traffic = site.traffic
    infrastructure = site.infrastructure
    rows = CapacityRows(infrastructure.problem())
    actual = np.nan_to_num(infrastructure.demand_rows(traffic.names, traffic.values))
    current: Plan | RunningTable = site.running
    state = None
    for now in range(len(traffic) - days * traffic.day, len(traffic), traffic.day):
        advice = recommend(infrastructure, forecast(traffic.until(now)), current=current, costs=site.costs, state=state)
        loads = Loads.of(rows, advice.plan)
        yield advice, sum(map(loads.lost, actual[:, now : now + traffic.day].T)) * 24 / traffic.day
        current = advice.plan
        state = advice.state


def undone_changes(advices: Sequence[Advice]) -> Iterator[float]:
    """Find each instance or demand that changes, and is back as it was within a week.

    Yields:
        By what share the forecast's total of peaks differs between the two days.
    """
    plans = [advices[0].previous, *(advice.plan for advice in advices)]
    states = [{**dict.fromkeys(plan.instances, "runs"), **plan.routes_of} for plan in plans]
    peaks = [advice.scenarios.mean.max(axis=1).sum() for advice in advices if advice.scenarios]
    for day, (before, after) in enumerate(pairwise(states)):
        week = range(day + 1, min(len(advices), day + 1 + WEEK))
        for name in {*before, *after}:
            back = [later for later in week if states[later + 1].get(name) == before.get(name)]
            if back and before.get(name) != after.get(name):
                yield abs(peaks[back[0]] / peaks[day] - 1)


def steadiness(site: Site, days: int) -> dict[str, float]:
    advices, losses = zip(*day_by_day(site, days), strict=True)
    actions = [action for advice in advices for action in advice.actions]
    undone = list(undone_changes(advices))
    return {
        "steps a day": len(actions) / days,
        "reroutes": sum(action.action is Verb.REROUTE for action in actions),
        "undone in a week": len(undone),
        "at the same traffic": sum(change < SAME_TRAFFIC for change in undone),
        "Mbit/s-hours lost": sum(losses),
    }


def route_lengths(site: Site) -> dict[str, float]:
    advice = recommend(site.infrastructure, forecast(site.traffic), current=site.running, costs=site.costs)
    before = advice.route_lengths_unchanged
    after = advice.route_lengths
    assert before is not None
    return {
        "steps": len(advice.actions),
        "backbone over today's": after.backbone / before.backbone,
        "ms before": before.delay,
        "ms after": after.delay,
    }


def with_and_without_prices(site: Site) -> dict[str, Site]:
    free = replace(site.costs, start=0.0, stop=0.0, reroute=0.0, deploy=0.0, link_hour=0.0, delay_hour=0.0)
    return {"default prices": site, "only moves priced": site._replace(costs=free)}


def report(folder: Path, days: int, plain: str) -> None:
    daily = with_and_without_prices(read_site(folder / "site.yaml"))
    print(pd.DataFrame({name: steadiness(site, days) for name, site in daily.items()}).T.round(2).to_string())
    once = with_and_without_prices(read_site(folder / plain))
    print(pd.DataFrame({name: route_lengths(site) for name, site in once.items()}).T.round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="by default, the tutorial's files")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--tiny", action="store_true", help="one day, to show that the benchmark runs")
    arguments = parser.parse_args()
    days = 1 if arguments.tiny else arguments.days
    if arguments.folder:
        report(arguments.folder, days, "plain_site.yaml")
        return
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder))
        report(Path(folder), min(days, WEEK), "site.yaml")


if __name__ == "__main__":
    main()
