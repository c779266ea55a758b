"""The solver that a config describes, with what it has learned in earlier runs."""

from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from pipelines import settings, terminal
from pipelines.errors import CommandError
from pipelines.sheets import read_sheet
from placement import Knowledge, Network, Search, Solver, Stop, Ucb
from placement.errors import suggestion
from placement.kernel.warm_up import SAMPLE
from placement.solvers.base import uninterrupted

LEARNED = "learned.json"


def solver_of(config: DictConfig) -> Solver:
    keys = settings.plain(config.solver)
    state, _ = keys.pop("state", None), keys.pop("measured", None)
    solver: Solver = settings.build(OmegaConf.create({"solver": keys}), "solver")
    if state is None or not isinstance(solver, Ucb):
        return solver
    path = Path(str(state))
    return replace(solver, knowledge=Knowledge.load(path / LEARNED if path.is_dir() else path))


def for_many(config: DictConfig) -> Solver:
    """For a command that makes many plans: its cores go to those, it reports no bound, and it is compiled already."""
    solver = solver_of(config)
    uninterrupted(solver.solve(SAMPLE, stop=Stop(iterations=1)))
    return Search(solver.threads or 1, bound=False) if isinstance(solver, Search) else solver


def with_measurements(solver: Solver, config: DictConfig, network: Network) -> Solver:
    """Tell a scaler the link loads that followed its last decision."""
    if not isinstance(solver, Ucb) or (path := settings.value(config, "solver.measured", Path | None)) is None:
        return solver
    table = read_sheet(path, ["source", "target"], ["load"])
    for line, source, target, _ in table.itertuples():
        if (source, target) not in network.link:
            hint = suggestion(f"{source}>{target}", (link.id for link in network.links))
            raise CommandError(f"{path}, line {line}: there is no link {source}>{target}. {hint}")
    loads = table.groupby(["source", "target"])["load"].mean().to_dict()
    own = (
        "less the plan's own"
        if solver.knowledge.planned
        else "all as other traffic, since no plan awaits them (solver.state)"
    )
    terminal.notices([f"Learned the loads of {len(loads)} links from {path.name}, {own}."])
    return solver.measured(network, loads)
