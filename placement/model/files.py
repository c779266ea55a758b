"""Problems, plans and change lists on disk."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import with_config

from placement.errors import PlacementError
from placement.model.actions import Action
from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.model.network import Link, Network, Node, Server
from placement.model.plan import Plan, Route, Sync
from placement.model.problem import DEFAULT_WEIGHTS, Problem
from placement.model.service import Function, Service


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _ProblemFile:
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    servers: tuple[Server, ...]
    functions: tuple[Function, ...]
    services: tuple[Service, ...]
    downtime: float = 0.0
    weights: Mapping[str, float] | None = None
    one_replica_per_path: bool = False


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _PlanFile:
    routes: tuple[Route, ...]
    # None stands for a key that was left out, so that empty lists are still written.
    rejected: tuple[str, ...] | None = None
    sync: tuple[Sync, ...] | None = None


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _ActionsFile:
    actions: tuple[Action, ...]


def read_problem(path: str | Path) -> Problem:
    """Read a problem from JSON, gzipped JSON or YAML."""
    file = read_document(Path(path), _ProblemFile)
    weights = dict(DEFAULT_WEIGHTS) if file.weights is None else file.weights
    try:
        network = Network(file.nodes, file.links, file.servers)
        return Problem(network, file.functions, file.services, file.downtime, weights, file.one_replica_per_path)
    except PlacementError as error:
        raise PlacementError(f"{path}: {error}") from None


def write_problem(problem: Problem, path: str | Path) -> None:
    network = problem.network
    parts = network.nodes, network.links, network.servers, problem.functions, problem.services
    write_document(Path(path), _ProblemFile(*parts, problem.downtime, problem.weights, problem.one_replica_per_path))


def read_plan(path: str | Path) -> Plan:
    file = read_document(Path(path), _PlanFile)
    return Plan(file.routes, file.rejected or (), file.sync or ())


def write_plan(plan: Plan, path: str | Path) -> None:
    write_document(Path(path), _PlanFile(plan.routes, plan.rejected, plan.sync))


def read_actions(path: str | Path) -> list[Action]:
    return list(read_document(Path(path), _ActionsFile).actions)


def write_actions(actions: Iterable[Action], path: str | Path) -> None:
    write_document(Path(path), _ActionsFile(tuple(actions)))
