"""Problems, plans and change lists on disk."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated

from pydantic import with_config

from placement.errors import PlacementError, require_unique
from placement.model.actions import Action
from placement.model.changes import ChangePrices
from placement.model.distance import DistanceCost
from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.model.function import Function
from placement.model.network import Link, Network, Node, Server
from placement.model.plan import Fallback, Instance, Plan, PooledInstance, Route, Sync
from placement.model.problem import DEFAULT_WEIGHTS, Problem
from placement.model.rules import NO_RULES, Rules
from placement.model.service import EDGES_FOR_CHAIN, Service

_FIELDS_BESIDE_NETWORK = [field.name for field in fields(Problem) if field.name != "network"]


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class ProblemFile:
    """A problem as its file has it, with the nodes, links and servers at the top level."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    servers: tuple[Server, ...]
    functions: tuple[Function, ...]
    services: tuple[Annotated[Service, EDGES_FOR_CHAIN], ...]
    downtime: float = 0.0
    weights: Mapping[str, float] | None = None
    one_replica_per_path: bool = False
    relocation: DistanceCost | None = None
    transmission: DistanceCost | None = None
    rules: Rules = NO_RULES
    change_prices: ChangePrices | None = None

    @classmethod
    def of(cls, problem: Problem) -> "ProblemFile":
        """Return the content of a problem's file."""
        network = problem.network
        rest = {name: getattr(problem, name) for name in _FIELDS_BESIDE_NETWORK}
        return cls(network.nodes, network.links, network.servers, **rest)

    def problem(self, path: str | Path) -> Problem:
        """Return the problem that the file holds. An error names `path` as the file."""
        rest = {name: getattr(self, name) for name in _FIELDS_BESIDE_NETWORK}
        if self.weights is None:
            rest["weights"] = dict(DEFAULT_WEIGHTS)

        try:
            return Problem(Network(self.nodes, self.links, self.servers), **rest)
        except PlacementError as error:
            raise PlacementError(f"{path}: {error}") from None


@dataclass(frozen=True)
class _Standby:
    """An `Instance`, written with its keys."""

    service: str
    position: int
    server: str


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _PlanFile:
    """A plan as its file has it, without the fallbacks."""

    routes: tuple[Route, ...]
    # None stands for a key that was left out, so that empty lists are still written.
    rejected: tuple[str, ...] | None = None
    sync: tuple[Sync, ...] | None = None
    instances: tuple[PooledInstance, ...] = ()
    standby: tuple[_Standby, ...] = ()


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _FallbacksFile:
    fallbacks: tuple[Fallback, ...]


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class _ActionsFile:
    actions: tuple[Action, ...]


def read_problem(path: str | Path) -> Problem:
    """Read a problem from a file.

    Args:
        path: A JSON, gzipped JSON or YAML file.

    Raises:
        PlacementError: If the file cannot be read, or is no valid problem. The message names the place.
    """
    return read_document(Path(path), ProblemFile).problem(path)


def write_problem(problem: Problem, path: str | Path) -> None:
    """Write a problem to `path` as JSON, gzipped if the name ends in ".gz"."""
    write_document(Path(path), ProblemFile.of(problem))


def read_plan(path: str | Path, fallbacks: str | Path | None = None) -> Plan:
    """Read a plan from a file. It is not checked against any problem.

    Args:
        path: A JSON, gzipped JSON or YAML file.
        fallbacks: The file of the plan's fallbacks, which only the rule `survive` asks for.

    Raises:
        PlacementError: If a file cannot be read, or is no plan. The message names the place.
    """
    file = read_document(Path(path), _PlanFile)
    try:
        require_unique("The pooled instance", (instance.id for instance in file.instances))
    except PlacementError as error:
        raise PlacementError(f"{path}: {error}") from None

    standby = tuple(Instance(spare.service, spare.position, spare.server) for spare in file.standby)
    fallback_routes = () if fallbacks is None else read_document(Path(fallbacks), _FallbacksFile).fallbacks
    return Plan(file.routes, file.rejected or (), file.sync or (), file.instances, standby, fallback_routes)


def write_plan(plan: Plan, path: str | Path) -> None:
    """Write a plan, without its fallbacks, to `path` as JSON, gzipped if the name ends in ".gz"."""
    standby = tuple(_Standby(*instance) for instance in plan.standby)
    write_document(Path(path), _PlanFile(plan.routes, plan.rejected, plan.sync, plan.pooled, standby))


def write_fallbacks(plan: Plan, path: str | Path) -> None:
    """Write a plan's fallbacks to `path` as JSON, gzipped if the name ends in ".gz"."""
    write_document(Path(path), _FallbacksFile(plan.fallbacks))


def read_actions(path: str | Path) -> list[Action]:
    """Read a change list from a file.

    Args:
        path: A JSON, gzipped JSON or YAML file.

    Raises:
        PlacementError: If the file cannot be read, or is no change list. The message names the place.
    """
    return list(read_document(Path(path), _ActionsFile).actions)


def write_actions(actions: Iterable[Action], path: str | Path) -> None:
    """Write a change list to `path` as JSON, gzipped if the name ends in ".gz"."""
    write_document(Path(path), _ActionsFile(tuple(actions)))
