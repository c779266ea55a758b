"""Lookahead beside the policies that need no forecast, replayed at several capacities."""

from argparse import Namespace
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from statistics import fmean
from time import process_time

import pandas as pd
from joblib import Parallel, delayed

from benchmarks._replays import PERIOD, Setting, parser_for, progress
from placement.planning.planner import Planner
from placement.policies.lookahead import Lookahead
from placement.policies.periodic import ForecastPeak, Oracle, PastPeak
from placement.policies.threshold import Threshold
from placement.simulation.lower_bound import lower_bound
from placement.simulation.observation import TrafficPolicy
from placement.simulation.traffic import run_policy
from placement.solvers.search.solver import warm_up

WITHOUT_FORECAST: Mapping[str, TrafficPolicy] = {
    "observed": PastPeak(hours=0),
    "overprovisioned": PastPeak(share=0.8),
    "full_peak": PastPeak(),
    "recent_peak": PastPeak(hours=24),
    "threshold": Threshold(),
    # What a planner would soon try: spare room, and moves that have two days to pay for themselves.
    "observed_roomy": PastPeak(hours=0, fill=0.8, payback=48),
    "recent_peak_patient": PastPeak(hours=24, payback=48),
    # At the default costs, leaving the cloud or stopping a replica pays only after more than one period.
    "observed_half_day": PastPeak(hours=0, payback=12),
    "recent_peak_half_day": PastPeak(hours=24, payback=12),
}
POLICIES: Mapping[str, TrafficPolicy] = {
    **WITHOUT_FORECAST,
    "forecast_mean": ForecastPeak(),
    "forecast_upper": ForecastPeak(upper=True),
    "oracle": Oracle(),
    "lookahead": Lookahead(),
}
SHOWN = ["total_cost", "migrations", "forced_moves", "overload", "cloud_hours", "replica_hours", "cpu_seconds"]


def timed(name: str, setting: Setting, planner: Planner) -> dict[str, float]:
    recording = setting.recording(planner)
    warm_up()
    began = process_time()
    totals = run_policy(deepcopy(POLICIES[name]), planner, recording).totals
    progress(f"{name}, seed {planner.seed}: {totals['total_cost']:,.0f}")
    return {**totals, "cpu_seconds": process_time() - began}


def compare(planners: list[Planner], setting: Setting, options: Namespace) -> pd.DataFrame:
    """Run all policies with the first seed, and all but the weaker rivals with the others. Return a row a run."""

    def run(names: list[str], some: list[Planner]) -> pd.DataFrame:
        tasks = [(name, planner) for name in names for planner in some]
        rows = Parallel(options.jobs)(delayed(timed)(name, setting, planner) for name, planner in tasks)
        return pd.DataFrame(rows, [name for name, _ in tasks])

    first = run(options.policies, planners[:1])
    if len(planners) == 1:
        return first
    weaker = first["total_cost"].filter(list(WITHOUT_FORECAST)).sort_values(kind="stable").index[options.finalists :]
    return pd.concat([first.drop(weaker), run([name for name in first.index if name not in weaker], planners[1:])])


def report(factor: float, runs: pd.DataFrame, bound: float) -> None:
    means = runs.groupby(level=0, sort=False).mean()
    for name, row in means.iterrows():
        print(f"| {factor} | {name} | {' | '.join(f'{row[key]:,.0f}' for key in SHOWN)} |", flush=True)
    print(f"| {factor} | lower bound | {bound:,.0f} |", flush=True)
    rivals = means["total_cost"].filter(list(WITHOUT_FORECAST))
    if "lookahead" in means.index and len(rivals) and rivals.min() > 0:
        change = means.loc["lookahead", "total_cost"] / rivals.min() - 1
        print(f"| {factor} | lookahead over {rivals.idxmin()} | {change:+.0%} |", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--factors", type=float, nargs="+", help="capacity over usual load; 1, 1.25, 1.5 and 2")
    parser.add_argument("--policies", nargs="+", choices=list(POLICIES), default=[*WITHOUT_FORECAST, "lookahead"])
    parser.add_argument("--headroom", type=float, default=Planner.headroom, help="that a repair leaves")
    parser.add_argument("--period", type=int, default=PERIOD, help="steps between two plans")
    parser.add_argument("--horizon", type=int, default=PERIOD, help="steps of a forecast; at least the period")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--finalists", type=int, default=3, help="the first seed's best rivals, which get all seeds")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    setting = replace(Setting.of(parser, max(options.horizon, options.period)), period=options.period)
    print(f"| capacity | policy | {' | '.join(SHOWN)} |\n" + "|---" * (len(SHOWN) + 2) + "|")
    for factor in options.factors or ([1.25] if options.tiny else [1.0, 1.25, 1.5, 2.0]):
        planners = [replace(setting.planner(factor, seed), headroom=options.headroom) for seed in range(options.seeds)]
        rates = setting.recording(planners[0]).actual[:, setting.start :]
        bound = fmean(lower_bound(planner, rates) for planner in planners)
        report(factor, compare(planners, setting, options), bound)


if __name__ == "__main__":
    main()
