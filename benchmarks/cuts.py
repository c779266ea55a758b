"""From many cuts in the traffic: what one plan costs when it is left alone, and whether its chances come true."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks._replays import Setting, parser_for, progress
from forecasting import Scenarios
from placement import Plan, Problem, check
from placement.advice.advice import Advice
from placement.advice.recommend import ask
from placement.model.actions import moves
from placement.planning.loads import Floats, Loads
from placement.planning.operating_cost import count_cloud_instances, count_replicas
from placement.planning.planner import Planner
from placement.policies.lookahead import Lookahead

STEPS = 12  # for which a plan is left alone, and the forecast's horizon
BINS = [0, 0.01, 0.05, 0.2, 0.5, 1]


def posed(planner: Planner, rates: Floats) -> Problem:
    """As `place plan_for=...` does."""
    return planner.infrastructure.problem(dict(zip(planner.infrastructure.demands, rates.tolist(), strict=True)))


def plan_for(planner: Planner, rates: Floats, current_plan: Plan | None) -> Plan:
    return planner.solver.solve(posed(planner, rates), current_plan, stop=planner.stop_from(None)).solved()[0]


def real_cost(planner: Planner, current_plan: Plan, plan: Plan, actual: Floats) -> dict[str, float]:
    """Nothing is repaired, so no move is forced."""
    costs = planner.costs
    loads = Loads.of(planner.rows, plan)
    replicas = count_replicas(plan)
    cloud = count_cloud_instances(planner.rows.problem, plan)
    return {
        "moves": costs.planned_move * len(moves(current_plan, plan)),
        "running": (costs.replica_hour * replicas + costs.cloud_hour * cloud) * STEPS * planner.step_hours,
        "overload": costs.overload * planner.step_hours * sum(map(loads.lost, np.nan_to_num(actual).T)),
    }


def outcomes(planner: Planner, known: Scenarios, advice: Advice, actual: Floats) -> Iterator[tuple[float, bool]]:
    """For each server and step: the chance of overload that was given, and whether it came."""
    for lead in np.flatnonzero(~np.isnan(actual).all(axis=0)):
        shares = check(posed(planner, np.nan_to_num(actual[:, lead])), advice.plan).usage.server_share
        for risk in advice.risks:
            if risk.kind == "server" and (time := known.start + int(lead) * known.step) in risk.chances:
                yield risk.chances[time], shares[risk.name] > 1


def report(costs: pd.DataFrame, chances: pd.DataFrame) -> None:
    costs = costs.assign(total=costs.sum(axis=1))
    print(f"Mean cost over {STEPS} steps\n{costs.groupby(level='plan', sort=False).mean().round()}\n")
    totals = costs["total"].unstack()
    better = totals[["upper", "mean"]].sum().idxmin()
    by_cut = totals["lookahead"] / totals[["upper", "mean"]].min(axis=1).clip(lower=1)
    print(f"lookahead over plan_for={better}, in all: {totals['lookahead'].sum() / max(1, totals[better].sum()):.2f}")
    print(
        f"over the better of the two at each of {len(by_cut)} cuts: "
        f"median {by_cut.median():.2f}, from {by_cut.min():.2f} to {by_cut.max():.2f}\n"
    )
    groups = chances.groupby(pd.cut(chances["given"], BINS, include_lowest=True), observed=True)
    print(f"Chances of overload\n{groups.mean().round(3).assign(server_steps=groups.size()).rename_axis(None)}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--factor", type=float, default=1.25, help="capacity over usual load")
    parser.add_argument("--every", type=int, default=17, help="steps between two cuts")
    options = parser.parse_args()
    setting = Setting.of(parser, STEPS)
    planner = setting.planner(options.factor)
    costs: dict[tuple[int, str], dict[str, float]] = {}
    chances: list[tuple[float, bool]] = []
    recording = setting.recording(planner)
    assert recording.draw_scenarios is not None
    cuts = range(setting.start, recording.actual.shape[1] - STEPS + 1, options.every)
    for number, cut in enumerate(cuts, 1):
        progress(f"Cut {number} of {len(cuts)}")
        known = recording.draw_scenarios(cut)
        actual = recording.actual[:, cut : cut + STEPS]
        current_plan = plan_for(planner, known.past[:, -1], None)
        advice = ask(Lookahead(), planner, known, current_plan)
        plans = {
            "lookahead": advice.plan,
            "upper": plan_for(planner, known.upper.max(axis=1), current_plan),
            "mean": plan_for(planner, known.mean.max(axis=1), current_plan),
        }
        costs |= {(cut, name): real_cost(planner, current_plan, plan, actual) for name, plan in plans.items()}
        chances += outcomes(planner, known, advice, actual)
    table = pd.DataFrame(costs).T.rename_axis(["cut", "plan"])
    report(table, pd.DataFrame(chances, columns=["given", "came"]))


if __name__ == "__main__":
    main()
