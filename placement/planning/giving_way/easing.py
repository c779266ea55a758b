"""The steps by which each rule can give way, from the value that was asked for to none at all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from placement.model.core_rules import MaxDelay, MaxProcessingDelay
from placement.model.problem import Problem
from placement.model.rule_types import FunctionRule, ProblemRule, Rule
from placement.planning.giving_way.promises import promises

Setting = Callable[[Problem], Problem]  # gives one key one value
Ladder = Sequence[Setting]  # for one key, the strictest first

# These give way before the others, and in this order.
_FIRST_TO_GIVE_WAY = ("fill", "survive", "max_steps", "max_moves", "max_per_server", "min_instances", "max_delay")
_FURTHER = (0, 1, 2, 4, 8, 16)  # above a limit on a count
_SLOWER = (1.0, 1.25, 1.5, 2.0)  # times a limit on delay
_HEADROOM_KEPT = (0.75, 0.5, 0.25)  # of what `fill` leaves free
_DOMAINS = ("zone", "node", "server")


def without_promises(problem: Problem) -> Problem:
    """Return the problem without any rule that traffic comes before."""
    for rule in promises(problem):
        problem = rule.relaxed(problem)
    return problem


def firmest_first(problem: Problem) -> list[Rule]:
    """List the problem's promises, beginning with the last to give way."""
    ranks = {name: rank for rank, name in enumerate(_FIRST_TO_GIVE_WAY)}
    return sorted(promises(problem), key=lambda rule: -ranks.get(rule.name, len(ranks)))


def tightened(asked: Problem, holds: Callable[[Problem], bool]) -> Problem:
    """Begin with no promise, and give each key in turn the strictest value at which the problem `holds`."""
    problem = without_promises(asked)
    for rule in firmest_first(asked):
        ladders = list(_ladders(rule, asked))
        whole = problem
        for ladder in ladders:
            whole = ladder[0](whole)
        if len(ladders) > 1 and holds(whole):
            problem = whole
            continue
        for ladder in ladders:
            problem = next(filter(holds, [setting(problem) for setting in ladder]), problem)
    return problem


def _ladders(rule: Rule, asked: Problem) -> Iterator[Ladder]:
    """Yield a ladder for each part of a rule that can give way by itself, such as one server of `drain`."""
    if isinstance(rule, MaxDelay):
        for name in rule.service_ids(asked):
            yield [partial(_set_max_delay, name, factor * asked.service[name].max_delay) for factor in _SLOWER]
    elif isinstance(rule, MaxProcessingDelay):
        for name in rule.function_ids(asked):
            delay = asked.function[name].delay
            yield [partial(_set_function, name, "delay", replace(delay, max=factor * delay.max)) for factor in _SLOWER]
    elif isinstance(rule, FunctionRule):
        for name in rule.function_ids(asked):
            values = _weaker(getattr(asked.function[name], rule.name), rule.off)
            yield [partial(_set_function, name, rule.name, value) for value in values]
    elif isinstance(rule, ProblemRule):
        setting = getattr(asked.rules, rule.name)
        if isinstance(setting, tuple):
            yield from ([partial(_add_to_rule, rule.name, entry)] for entry in setting)
        else:
            off = getattr(rule.relaxed(asked).rules, rule.name)
            yield [partial(_set_rule, rule.name, value) for value in _weaker(setting, off)]


def _weaker(value: Any, off: Any) -> list[Any]:
    """List a key's value, and ever weaker ones that stop short of the value `off`.

    >>> _weaker(3, 1), _weaker(3, None)[:4], _weaker(0.8, 1.0), _weaker("node", None)
    ([3, 2], [3, 4, 5, 7], [0.8, 0.85, 0.9, 0.95], ['node', 'server'])
    """
    if isinstance(value, str):
        return list(_DOMAINS[_DOMAINS.index(value) :])
    if off is None:
        return [value + further for further in _FURTHER]
    if isinstance(off, float):
        return [value, *(round(off - kept * (off - value), 6) for kept in _HEADROOM_KEPT)]
    return list(range(value, off, -1))


def _set_rule(key: str, value: Any, problem: Problem) -> Problem:
    return replace(problem, rules=replace(problem.rules, **{key: value}))


def _add_to_rule(key: str, entry: Any, problem: Problem) -> Problem:
    return _set_rule(key, (*getattr(problem.rules, key), entry), problem)


def _set_function(name: str, key: str, value: Any, problem: Problem) -> Problem:
    changed = {**problem.function, name: replace(problem.function[name], **{key: value})}
    return replace(problem, functions=tuple(changed.values()))


def _set_max_delay(name: str, most: float, problem: Problem) -> Problem:
    changed = {**problem.service, name: replace(problem.service[name], max_delay=most)}
    return replace(problem, services=tuple(changed.values()))
