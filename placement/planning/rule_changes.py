"""Rules as a planner states them beside an infrastructure or a problem file, whose own they replace."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, make_dataclass, replace
from types import NoneType, UnionType
from typing import Any, get_args, get_type_hints

from placement.errors import require_known
from placement.model.function import Function
from placement.model.problem import Problem
from placement.model.rule_types import FunctionRule, RuleKind, ServiceRule
from placement.model.rules import ALL_RULES, Rules
from placement.model.service import Service
from placement.planning.infrastructure import Infrastructure

_NAMES = tuple[str, ...]  # the type of a rule that lists servers or services
_OPERATOR_RULES = [rule for rule in ALL_RULES if rule.kind is RuleKind.OPERATOR]


def _function_keys() -> list[str]:
    """List the fields of `Function` that an operator's rules set."""
    keys = []
    for rule in _OPERATOR_RULES:
        if isinstance(rule, FunctionRule):
            keys += [rule.name, *rule.further_keys]
    return keys


_PROBLEM_KEY_TYPES = get_type_hints(Rules)
_FUNCTION_KEYS = _function_keys()
_SERVICE_KEYS = [rule.name for rule in _OPERATOR_RULES if isinstance(rule, ServiceRule)]


def _key_types() -> dict[str, Any]:
    """Return the type of what a planner may give for each key, which follows from the field that the key sets."""
    types = {}
    for key, field_type in _PROBLEM_KEY_TYPES.items():
        types[key] = str | Sequence[str] if field_type == _NAMES else field_type
    for key in _FUNCTION_KEYS:
        value_type = _without_none(get_type_hints(Function)[key])
        types[key] = value_type | Mapping[str, value_type]  # type: ignore[valid-type]
    for key in _SERVICE_KEYS:
        value_type = _without_none(get_type_hints(Service)[key])
        types[key] = Mapping[str, value_type]  # type: ignore[valid-type]
    return types


def _without_none(field_type: Any) -> Any:
    """Return `int` for `int | None`, and any other type as it is."""
    if not isinstance(field_type, UnionType):
        return field_type
    return next(option for option in get_args(field_type) if option is not NoneType)


_OneFieldPerKey: Any = make_dataclass(
    "_OneFieldPerKey", [(key, key_type | None, None) for key, key_type in _key_types().items()], frozen=True
)


@dataclass(frozen=True)
class RuleChanges(_OneFieldPerKey):
    """Rules to lay over those that a problem or an infrastructure has already.

    It takes a keyword for each key under `rules` in the config. None, the default, keeps what is there.

    - A field of `Rules`, such as `fill`, takes its value. One that lists names also takes a single name.
    - A function's rule, such as `max_instances`, takes one value for all functions, or a mapping by function id.
    - A service's rule, such as `priority`, takes a mapping by service id.

    >>> RuleChanges(fill=0.8, drain="bern-1", max_instances={"firewall": 12}).fill
    0.8

    Raises:
        PlacementError: If a value for the whole problem is out of range.
    """

    def __post_init__(self) -> None:
        self._on_rules(Rules())  # `Rules` checks the values.

    def on_problem(self, problem: Problem) -> Problem:
        """Return the problem with these rules in place of its own.

        Raises:
            PlacementError: If a rule names a server, function or service that does not exist.
        """
        if self == RuleChanges():
            return problem

        services = self._on_each(problem.services, "service", _SERVICE_KEYS)
        rules = self._on_rules(problem.rules)
        functions = self._on_each(problem.functions, "function", _FUNCTION_KEYS)
        return replace(problem, rules=rules, functions=functions, services=services)

    def on_infrastructure(self, infrastructure: Infrastructure) -> Infrastructure:
        """Return the infrastructure with these rules in place of its own.

        Raises:
            PlacementError: If a rule names a server, function or service that does not exist.
        """
        catalogue = infrastructure.catalogue
        offerings = self._on_each(catalogue.offerings, "service", _SERVICE_KEYS)
        functions = self._on_each(catalogue.functions, "function", _FUNCTION_KEYS)
        catalogue = replace(catalogue, functions=functions, offerings=offerings)
        return replace(infrastructure, rules=self._on_rules(infrastructure.rules), catalogue=catalogue)

    def _on_rules(self, rules: Rules) -> Rules:
        """Return the rules of a whole problem with the given values in place."""
        changes = {}
        for key, field_type in _PROBLEM_KEY_TYPES.items():
            value = getattr(self, key)
            if value is None:
                continue
            if field_type == _NAMES:
                value = (value,) if isinstance(value, str) else tuple(value)
            changes[key] = value
        return replace(rules, **changes)

    def _on_each(self, items: Collection[Any], kind: str, keys: list[str]) -> tuple[Any, ...]:
        """Return the functions or services with the values that are given for these keys in place."""
        by_id = {item.id: item for item in items}
        changes: dict[str, dict[str, Any]] = {name: {} for name in by_id}
        for key in keys:
            given = getattr(self, key)
            if given is None:
                continue
            values = given if isinstance(given, Mapping) else dict.fromkeys(by_id, given)
            for name, value in values.items():
                require_known(name, by_id, f"rules.{key} names the {kind}")
                changes[name][key] = value
        return tuple(replace(item, **changes[name]) for name, item in by_id.items())
