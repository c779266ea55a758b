"""The solver, with what it has learned in earlier runs."""

from forecasting.files import read_rates, suggestion
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.settings.solver import SolverSettings
from placement import Knowledge, LearningSolver, Network, PolicyState, Solver

LEARNED = "learned.json"


def load_solver(settings: SolverSettings, carried: PolicyState | None = None) -> Solver:
    """Return the solver. One that learns goes on from `solver.state`, or else from the current plan's state."""
    solver = settings.solver
    if not isinstance(solver, LearningSolver):
        return solver
    if settings.state is not None:
        path = settings.state / LEARNED if settings.state.is_dir() else settings.state
        return solver.with_knowledge(Knowledge.load(path))
    if carried and carried.knowledge:
        return solver.with_knowledge(carried.knowledge)
    return solver


def with_measurements(solver: Solver, settings: SolverSettings, network: Network) -> Solver:
    """Tell a solver that learns the link loads in `solver.measured`, which followed its last decision."""
    path = settings.measured
    if path is None or not isinstance(solver, LearningSolver):
        return solver
    table, notices = read_rates(path, ["source", "target"], ["load"], CommandError)
    for place, source, target, _ in table.itertuples():
        if (source, target) not in network.link:
            hint = suggestion(f"{source}>{target}", (link.id for link in network.links))
            raise CommandError(f"{path}, {place}: there is no link {source}>{target}. {hint}")
    loads = table.groupby(["source", "target"])["load"].mean().to_dict()

    if solver.knowledge.planned:
        how = "less the plan's own"
    else:
        how = "all as other traffic, since no plan awaits them (solver.state)"
    terminal.notices([*notices, f"Learned the loads of {len(loads)} links from {path.name}, {how}."])
    return solver.measured(network, loads)
