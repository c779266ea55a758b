"""What a schedule saves beside a tuned reactive rule or a tuned fixed size, with one pool at each site.

Each pool is sized so that its usual daily peak needs 20 instances. An instance-hour costs 1, a start 0.25, and an
instance-hour of traffic that finds no instance 50. A start takes one step. The last days are scored, and the rivals are
tuned on as many days before them.
"""

import argparse
import gc
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise, product
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
import yaml

from forecasting import Forecaster, Lstm, Model, SeasonalNaive, Traffic, generate_traffic
from placement import (
    Autoscaler,
    Costs,
    ForecastPeak,
    Infrastructure,
    Lookahead,
    PastPeak,
    Planner,
    Reactive,
    Search,
    Stop,
    Threshold,
    TrafficPolicy,
    check_schedule,
    load_infrastructure,
    plan_schedule,
)
from placement.simulation.replay import POLICY_SOLVER, POLICY_STOP, for_many_plans, record_traffic
from placement.simulation.traffic import run_policy

SIZE = 1000  # Mbit/s of an instance
USUAL_PEAK = 20  # instances
MOST_SITES = 24
START_PRICE = 0.25
SHORT_PRICE = 50
COSTS = Costs(overload=SHORT_PRICE / SIZE, replica_hour=0, planned_move=0, forced_move=0)
POLICIES: dict[str, TrafficPolicy] = {
    "lookahead": Lookahead(),
    "forecast_upper": ForecastPeak(upper=True),
    "recent_peak": PastPeak(hours=24),
    "observed": PastPeak(hours=0),
    "threshold": Threshold(),
    "autoscaler": Reactive(),
}


@dataclass(frozen=True)
class Sites:
    """Each site's traffic, with the number of last steps that are scored."""

    traffic: Traffic
    scored: int

    @classmethod
    def read(cls, path: str, step: str, days: int) -> "Sites":
        """Add up a long table's series by their source, and keep the busiest sites."""
        table = pd.read_parquet(path) if path.endswith(".parquet") else pd.read_csv(path, parse_dates=["ds"])
        source = table["unique_id"].str.split(">").str[0].str.lower().str.replace("_", "-")
        wide = table.assign(site="site-" + source).pivot_table("y", "ds", "site", aggfunc="sum")
        wide = wide.resample(step).mean().ffill().bfill()
        day = pd.Timedelta(days=1) // pd.Timedelta(step)
        wide = wide[wide.median().nlargest(MOST_SITES).index].tail(max(120, 4 * days) * day)

        usual_peak = wide.iloc[: -2 * days * day].resample("D").max().tail(28).median()
        rates = (SIZE * (wide * USUAL_PEAK / usual_peak).clip(upper=5 * USUAL_PEAK)).round()
        names = tuple(f"{site}>{site}" for site in rates)
        return cls(Traffic(names, rates.index[0], pd.Timedelta(step), rates.to_numpy().T), days * day)

    @classmethod
    def generate(cls, count: int, days: int, scored: int) -> "Sites":
        """Generate hourly traffic for so many sites."""
        traffic = generate_traffic([(f"site-{number}", "out") for number in range(count)], days=days, max_flows=1)
        names = tuple(f"site-{number}>site-{number}" for number in range(count))
        values = traffic.values * SIZE * USUAL_PEAK / traffic.values.max(axis=1, keepdims=True)
        return cls(Traffic(names, traffic.start, traffic.step, values), scored)

    @property
    def start(self) -> int:
        return len(self.traffic) - self.scored

    @property
    def step_hours(self) -> float:
        return float(self.traffic.step / pd.Timedelta(hours=1))

    def earlier(self) -> "Sites":
        """Return the same sites without the days that are scored."""
        return replace(self, traffic=self.traffic.until(self.start))

    def infrastructure(self) -> Infrastructure:
        """Put five servers at each site, and keep its traffic there by a limit on delay."""
        sites = [name.split(">")[0] for name in self.traffic.names]
        pool = {"size": SIZE, "uses": {"cpu": 1}, "balance": "node", "deploy_cost": START_PRICE}
        services = {
            "functions": [{"id": "upf", "pool": pool, "start_minutes": 60 * self.step_hours}],
            "services": [{"id": "mobile", "chain": ["upf"], "max_delay": 1}],
        }
        links = [(*ends, 10) for ends in pairwise(sites)]
        servers = [(f"{site}-{number}", site, 24, 1) for site in sites for number in range(5)]
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            pd.DataFrame(links, columns=["source", "target", "delay"]).to_csv(folder / "links.csv", index=False)
            table = pd.DataFrame(servers, columns=["server", "node", "cpu", "price_cpu"])
            table.to_csv(folder / "servers.csv", index=False)
            (folder / "services.yaml").write_text(yaml.safe_dump(services), encoding="utf-8")
            return load_infrastructure(
                folder / "links.csv",
                servers=folder / "servers.csv",
                services=folder / "services.yaml",
                traffic=self.traffic.until(self.start),
            )

    def bill(self, counts: np.ndarray) -> float:
        """Price the instances (sites, steps) of the scored steps, with no help from the replay."""
        need = self.traffic.values[:, self.start :] / SIZE
        running = np.maximum(np.ceil(counts), 1)
        hourly = running.sum() + SHORT_PRICE * np.maximum(need - running, 0).sum()
        return float(self.step_hours * hourly + START_PRICE * np.maximum(np.diff(running), 0).sum())

    def reactive(self, target: float, window: int) -> np.ndarray:
        """Run what the highest of the last steps needed at a target load."""
        highest = self.traffic.to_wide().rolling(window, min_periods=1).max().to_numpy().T
        return np.asarray(highest[:, self.start - 1 : -1] / SIZE / target)

    def fixed(self, quantile: float, factor: float) -> np.ndarray:
        """Run, all day, a multiple of a quantile of the two weeks before it."""
        day = self.traffic.day
        weeks = [
            self.traffic.values[:, max(0, end - 14 * day) : end] for end in range(self.start, len(self.traffic), day)
        ]
        levels = np.array([np.quantile(rates, quantile, axis=1) for rates in weeks]).T
        return np.asarray(factor * np.repeat(levels, day, axis=1)[:, : self.scored] / SIZE)

    def best_rival(self) -> float:
        """Tune each rival on the days before the scored ones, and return the lower of their bills."""
        day = self.traffic.day
        grids: dict[Callable[..., np.ndarray], Iterable[tuple[float, float]]] = {
            Sites.fixed: product((0.9, 0.95, 0.98, 0.995, 1), (1, 1.1, 1.25)),
            Sites.reactive: product((0.4, 0.5, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9), {1, 2, 4, day // 8, day // 3}),
        }
        earlier = self.earlier()
        bills = []
        for rival, grid in grids.items():
            _, tuned = min((earlier.bill(rival(earlier, *keys)), keys) for keys in grid)
            bills.append(self.bill(rival(self, *tuned)))
        return min(bills)


def compare(name: str, sites: Sites, model: Model, policies: list[str], *, daily: bool) -> None:
    """Replay each policy and print its row. It plans at every step, or else `daily` and under the autoscaler."""
    infrastructure = sites.infrastructure()
    traffic = sites.traffic
    period = traffic.day if daily else 1
    forecaster = Forecaster.fit(traffic.until(sites.start), model, horizon=period)
    forecast = forecaster.roll(traffic, np.arange(sites.start, len(traffic), period))
    recording = record_traffic(forecast, sites.start, infrastructure)
    planner = Planner(infrastructure, for_many_plans(POLICY_SOLVER), POLICY_STOP, COSTS, sites.step_hours, period)
    rival = sites.best_rival()
    for policy in policies:
        began = process_time()
        run = run_policy(POLICIES[policy], planner, recording, autoscaler=Autoscaler() if daily else None)
        totals = run.totals
        seconds = process_time() - began
        lost = totals["overload"] / sites.step_hours / traffic.values[:, sites.start :].sum()
        cost = totals["total_cost"]
        tuned = f"{run.autoscaler.target:.0%}, {run.autoscaler.window_minutes:g} min" if run.autoscaler else "none"
        print(
            f"| {name} | {len(traffic.names)} | {policy} | {cost:,.0f} | {rival:,.0f} | {cost / rival:.3f} "
            f"| {lost:.2%} | {seconds:.0f} | {tuned} |",
            flush=True,
        )


def time_one_schedule(pools: int) -> None:
    """Print how long a day's schedule takes to plan and to check, once the routes are known."""
    sites = Sites.generate(pools, days=16, scored=24)
    infrastructure = sites.infrastructure()
    drawn = Forecaster.fit(sites.traffic, SeasonalNaive(), horizon=24).scenarios(sites.traffic)
    scenarios = infrastructure.demand_scenarios(drawn)
    planner = Planner(infrastructure, Search(1, bound=False), Stop(iterations=10), COSTS, 1.0, period=24)
    plan = planner.propose(scenarios.past[:, -1], None).plan

    began = process_time()
    schedule = plan_schedule(planner, plan, scenarios)
    planned = process_time()
    assert schedule is not None
    rates = dict(zip(scenarios.names, scenarios.mean.tolist(), strict=True))
    violations = check_schedule(planner.rows.problem, plan, schedule, rates)
    print(
        f"A day's schedule for {pools} pools: {planned - began:.2f} s to plan, "
        f"and {process_time() - planned:.2f} s to check. It has {len(violations)} violations."
    )


def main() -> None:
    """Measure each set of traffic that is given, and the speed of one schedule."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--traffic", nargs=3, action="append", default=[], metavar=("TABLE", "STEP", "DAYS"))
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=["lookahead"])
    parser.add_argument("--daily", action="store_true", help="plan once a day, with the autoscaler on top")
    parser.add_argument("--earlier", action="store_true", help="score the days before, on which defaults are chosen")
    parser.add_argument("--pools", type=int, help="time a day's schedule for so many generated pools")
    parser.add_argument("--tiny", action="store_true", help="a day of generated traffic at three sites")
    options = parser.parse_args()
    if not (options.tiny or options.traffic or options.pools):
        parser.error("Give --traffic, --pools or --tiny.")
    gc.set_threshold(100_000)  # as the commands do

    if options.tiny or options.traffic:
        print(
            "| Traffic | Pools | Policy | Cost | Best rival | Share | Lost | CPU s | Autoscaler |\n" + "|---" * 9 + "|"
        )
    for path, step, days in options.traffic:
        sites = Sites.read(path, step, int(days))
        scored = sites.earlier() if options.earlier else sites
        compare(Path(path).stem, scored, Lstm(), options.policies, daily=options.daily)
    if options.tiny:
        for daily in (False, True):
            compare("generated", Sites.generate(3, days=8, scored=24), SeasonalNaive(), options.policies, daily=daily)
    if options.tiny or options.pools:
        time_one_schedule(options.pools or 3)


if __name__ == "__main__":
    main()
