"""Rules as a planner states them beside an infrastructure or a problem file, whose own they replace."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from placement.errors import require_known
from placement.model.function import Function
from placement.model.network import Domain
from placement.model.problem import Problem
from placement.model.rules import Rules
from placement.planning.infrastructure import Infrastructure

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class RuleChanges:
    """None keeps what is there. The last four take one value for all, or a value for each name."""

    fill: float | None = None
    max_moves: int | None = None
    drain: str | Sequence[str] | None = None
    pin: str | Sequence[str] | None = None
    survive: Domain | None = None
    min_instances: int | Mapping[str, int] | None = None  # by function, as are the next two
    spread: Domain | Mapping[str, Domain] | None = None
    max_instances: int | Mapping[str, int] | None = None
    priority: Mapping[str, float] | None = None  # by service

    def __post_init__(self) -> None:
        self._rules(Rules())

    def on_problem(self, problem: Problem) -> Problem:
        if self == RuleChanges():
            return problem
        services = self._changed(problem.services, "service", ["priority"])
        return replace(
            problem, rules=self._rules(problem.rules), functions=self._functions(problem.functions), services=services
        )

    def on_infrastructure(self, infrastructure: Infrastructure) -> Infrastructure:
        catalogue = infrastructure.catalogue
        offerings = self._changed(catalogue.offerings, "service", ["priority"])
        catalogue = replace(catalogue, functions=self._functions(catalogue.functions), offerings=offerings)
        return replace(infrastructure, rules=self._rules(infrastructure.rules), catalogue=catalogue)

    def _rules(self, rules: Rules) -> Rules:
        given = {field.name: value for field in fields(Rules) if (value := getattr(self, field.name)) is not None}
        for key in given.keys() & {"drain", "pin"}:
            given[key] = (given[key],) if isinstance(given[key], str) else tuple(given[key])
        return replace(rules, **given)

    def _functions(self, functions: Collection[Function]) -> tuple[Function, ...]:
        return self._changed(functions, "function", ["min_instances", "spread", "max_instances"])

    def _changed(self, items: Collection[T], kind: str, keys: list[str]) -> tuple[T, ...]:
        by_name: dict[str, Any] = {item.id: item for item in items}  # type: ignore[attr-defined]
        changes: dict[str, dict[str, Any]] = {name: {} for name in by_name}
        for key in keys:
            if (given := getattr(self, key)) is None:
                continue
            for name, value in (given if isinstance(given, Mapping) else dict.fromkeys(by_name, given)).items():
                require_known(name, by_name, f"rules.{key} names the {kind}")
                changes[name][key] = value
        return tuple(replace(item, **changes[name]) for name, item in by_name.items())
