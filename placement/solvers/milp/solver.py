"""The exact solver."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Clock, Result, Stop, meets
from placement.solvers.milp.builder import build
from placement.solvers.milp.covers import add_flow_covers
from placement.solvers.milp.highs import Outcome, run_highs
from placement.solvers.milp.model import Model, OutOfTime
from placement.solvers.support import EVERYTHING, refuse_unsupported


@dataclass(frozen=True, slots=True)
class Milp:
    """Every paper's exact program, as flows on layered graphs. A problem's fields switch its parts on."""

    supports: ClassVar = EVERYTHING | {"one_replica_per_path"}
    max_variables: int = 1_000_000  # a larger model is refused: it would fill the memory before it gave a plan
    flow_covers: int | None = None  # cut the relaxation, trying covers of up to this many more flows than are needed

    def solve(self, problem: Problem, previous: Plan | None = None, *, stop: Stop, seed: int = 0) -> Result:
        refuse_unsupported(self, problem)
        refuse_large([problem], self.max_variables)
        clock = Clock(stop)
        plan, bound, progress = solve_exactly(
            problem, previous, None, clock, nodes=stop.iterations, seed=seed, covers=self.flow_covers
        )
        return Result.checked(problem, previous, plan, clock, bound=bound, progress=progress)


def refuse_large(problems: Iterable[Problem], most: int) -> None:
    if (size := sum(map(count_variables, problems))) > most:
        raise PlacementError(
            f"The MILP would have about {size:,} variables, and the limit is {most:,}. "
            "Use the search solver, which also gives a lower bound."
        )


def count_variables(problem: Problem) -> int:
    """About how many variables the model has."""
    network, total = problem.network, 0
    for demand in problem.demand.values():
        layer = len(network.links) + len(network.servers)
        if demand.paths is not None:
            layer = sum(1 + len(network.servers_at[node]) for path in demand.paths for node in path)
        total += layer * (len(problem.service_of[demand.id].graph.arcs) or 1)
    return total


def solve_exactly(
    problem: Problem,
    previous: Plan | None,
    start: Plan | None,
    clock: Clock,
    *,
    nodes: int | None,
    seed: int,
    covers: int | None = None,
    needless: Callable[[], bool] = lambda: False,
) -> tuple[Plan | None, float | None, list[tuple[float, float]]]:
    """The best plan that HiGHS finds, its lower bound, and the time and objective of each plan on the way."""
    if not problem.demand:
        return Plan(), 0.0, []
    began = clock.elapsed
    try:
        (model,) = build([problem], previous, clock)
        if covers is not None:
            add_flow_covers(model, covers, clock)
    except OutOfTime:
        return None, None, []
    except KeyboardInterrupt:
        clock.interrupted = True
        return None, None, []
    clock.reserve(0.1 * (clock.elapsed - began) + 0.03)  # to read the plan back and check it
    known = check(problem, start, previous).objective if start else None
    outcome = run_highs(
        model.lp,
        model.start_values(start) if start else [],
        clock,
        nodes=nodes,
        seed=seed,
        enough=lambda bound: needless() or (known is not None and meets(known, bound)),
    )
    bound = None if outcome.bound is None else max(0.0, outcome.bound)
    progress = [(seconds, objective) for seconds, objective, _ in outcome.solutions]
    return best_valid(model, outcome), bound, progress


def best_valid(model: Model, outcome: Outcome) -> Plan | None:
    for *_, values in reversed(outcome.solutions):
        plan = model.plan(lambda variable, values=values: values[variable.index])  # type: ignore[misc]
        if check(model.problem, plan, model.previous).valid:  # HiGHS's tolerances can let a limit slip.
            return plan
    return None
