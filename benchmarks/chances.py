"""Whether `lookahead`'s chances of overload come true, for servers on a network or for the pools of `schedule`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks._replays import Setting, parser_for
from benchmarks.schedule import COSTS, Sites
from forecasting import Forecaster, Lstm, Model, SeasonalNaive
from placement import Lookahead, Planner
from placement.simulation.calibration import score_chances
from placement.simulation.records import ChanceBand, Recording
from placement.simulation.replay import POLICY_SOLVER, POLICY_STOP, for_many_plans, record_traffic
from placement.simulation.traffic import run_policy

HEADER = ("Traffic", "All", "Seen over expected", "Under 1%", "1% to 5%", "5% to 20%", "20% to 50%", "Over 50%")


def print_row(name: str, bands: Sequence[ChanceBand]) -> None:
    """Print the overloads as "expected / seen", in all and by band."""
    expected = sum(band.expected for band in bands)
    seen = sum(band.seen for band in bands)
    cells = [f"{band.expected:.1f} / {band.seen}" if band.steps else "" for band in bands]
    print(f"| {name} | {expected:.1f} / {seen} | {seen / max(expected, 1e-9):.2f} | {' | '.join(cells)} |", flush=True)


def judge_servers(name: str, planner: Planner, recording: Recording) -> None:
    """Score a replay as it happened, and as if each period's first plan had been held until its end."""
    loads = run_policy(Lookahead(), planner, recording, keep_loads=True).loads
    held = [loads[step - step % planner.period] for step in range(len(loads))]
    as_replayed, as_held = score_chances([loads, held], recording, planner.period)
    print_row(name, as_replayed)
    print_row(f"{name}, plans held", as_held)


def judge_pools(name: str, sites: Sites, model: Model) -> None:
    """Score a replay that plans each pool's count at every step."""
    infrastructure = sites.infrastructure()
    forecaster = Forecaster.fit(sites.traffic.until(sites.start), model, horizon=1)
    forecast = forecaster.roll(sites.traffic, np.arange(sites.start, len(sites.traffic)))
    recording = record_traffic(forecast, sites.start, infrastructure)
    planner = Planner(infrastructure, for_many_plans(POLICY_SOLVER), POLICY_STOP, COSTS, sites.step_hours, period=1)
    run = run_policy(Lookahead(), planner, recording, keep_loads=True)
    print_row(f"{name}, pools", *score_chances([run.loads], recording, planner.period))


def main() -> None:
    """Judge the servers of the network that is given, and the pools of each set of traffic."""
    parser = parser_for(__doc__)
    parser.add_argument("--factors", type=float, nargs="+", default=[1.25], help="capacity over usual load")
    parser.add_argument("--pools", nargs=3, action="append", default=[], metavar=("TABLE", "STEP", "DAYS"))
    options = parser.parse_args()
    setting = Setting.of(parser) if options.traffic or not options.pools else None

    print(f"| {' | '.join(HEADER)} |\n" + "|---" * len(HEADER) + "|")
    if setting:
        name = Path(options.traffic or "generated").stem
        for factor in options.factors:
            planner = setting.planner(factor)
            judge_servers(f"{name} at {factor:g}", planner, setting.recording(planner))
    for path, step, days in options.pools:
        sites = Sites.read(path, step, int(days))
        judge_pools(Path(path).stem, sites.earlier() if options.earlier else sites, Lstm())
    if options.tiny:
        judge_pools("generated", Sites.generate(3, days=8, scored=24), SeasonalNaive())


if __name__ == "__main__":
    main()
