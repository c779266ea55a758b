"""The solver, with what it has learned in earlier runs."""

from dataclasses import replace

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.sheets import read_sheet
from pipelines.settings.solver import SolverSettings
from placement import Knowledge, Network, Search, Solver, Stop, Ucb
from placement.errors import suggestion
from placement.simulation.state import PolicyState
from placement.solvers.base import uninterrupted
from placement.solvers.kernel.warm_up import SAMPLE

LEARNED = "learned.json"


def load_solver(settings: SolverSettings, carried: PolicyState | None = None) -> Solver:
    """A scaler goes on from `solver.state`, or else from the state that came with the current plan."""
    solver = settings.solver
    state = settings.state
    if not isinstance(solver, Ucb):
        return solver
    if state is not None:
        return replace(solver, knowledge=Knowledge.load(state / LEARNED if state.is_dir() else state))
    return replace(solver, knowledge=carried.knowledge) if carried and carried.knowledge else solver


def for_many_plans(solver: Solver) -> Solver:
    """The cores go to the plans, no bound is wanted, and the kernels are compiled once, not in every worker."""
    uninterrupted(solver.solve(SAMPLE, stop=Stop(iterations=1)))
    return Search(solver.threads or 1, bound=False) if isinstance(solver, Search) else solver


def with_measurements(solver: Solver, settings: SolverSettings, network: Network) -> Solver:
    """Tell a scaler the link loads that followed its last decision."""
    if not isinstance(solver, Ucb) or (path := settings.measured) is None:
        return solver
    table = read_sheet(path, ["source", "target"], ["load"])
    for place, source, target, _ in table.itertuples():
        if (source, target) not in network.link:
            hint = suggestion(f"{source}>{target}", (link.id for link in network.links))
            raise CommandError(f"{path}, {place}: there is no link {source}>{target}. {hint}")
    loads = table.groupby(["source", "target"])["load"].mean().to_dict()
    how = "all as other traffic, since no plan awaits them (solver.state)"
    if solver.knowledge.planned:
        how = "less the plan's own"
    terminal.notices([f"Learned the loads of {len(loads)} links from {path.name}, {how}."])
    return solver.measured(network, loads)
