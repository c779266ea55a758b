"""From many cuts in the traffic: what one plan costs when it is left alone."""

import numpy as np
import pandas as pd

from benchmarks._replays import Setting, parser_for, progress
from placement import Plan, Problem
from placement.advice.asking import ask
from placement.model.actions import moves
from placement.planning.loads import Floats, Loads
from placement.planning.operating_cost import count_cloud_instances, count_replicas
from placement.planning.planner import Planner
from placement.policies.lookahead import Lookahead

STEPS = 12  # for which a plan is left alone, and the forecast's horizon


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


def report(costs: pd.DataFrame) -> None:
    costs = costs.assign(total=costs.sum(axis=1))
    print(f"Mean cost over {STEPS} steps\n{costs.groupby(level='plan', sort=False).mean().round()}\n")
    totals = costs["total"].unstack()
    better = totals[["upper", "mean"]].sum().idxmin()
    by_cut = totals["lookahead"] / totals[["upper", "mean"]].min(axis=1).clip(lower=1)
    print(f"lookahead over plan_for={better}, in all: {totals['lookahead'].sum() / max(1, totals[better].sum()):.2f}")
    print(
        f"over the better of the two at each of {len(by_cut)} cuts: "
        f"median {by_cut.median():.2f}, from {by_cut.min():.2f} to {by_cut.max():.2f}"
    )


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--factor", type=float, default=1.25, help="capacity over usual load")
    parser.add_argument("--every", type=int, default=17, help="steps between two cuts")
    options = parser.parse_args()
    setting = Setting.of(parser, STEPS)
    planner = setting.planner(options.factor)
    costs: dict[tuple[int, str], dict[str, float]] = {}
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
    table = pd.DataFrame(costs).T.rename_axis(["cut", "plan"])
    report(table)


if __name__ == "__main__":
    main()
