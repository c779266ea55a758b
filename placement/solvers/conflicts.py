"""Rules that cannot all be kept. Each message names the rules, and the least change that would do."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import ceil

from placement.errors import PlacementError
from placement.model.checker import instance_violation
from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, Slot
from placement.model.problem import Problem
from placement.model.rule_types import HoldingRule, MoveLimitRule, Quota, SpreadRule
from placement.model.rulebook import (
    HOLDING_RULES,
    MINIMUM_RULE_NAMES,
    MOVE_LIMIT_RULES,
    SPREAD_RULES,
    closed_servers,
    fewest_instances,
    held_instances,
    missing_instances,
    quotas_for,
)
from placement.model.usage import measure
from placement.solvers.standby import find_spares

_MOST_SHOWN = 5  # items of a list in a message


class RuleConflictError(PlacementError):
    """The rules cannot all be kept."""


def refuse_conflicts(problem: Problem, previous: Plan | None = None) -> None:
    """Refuse rules that allow no plan, or that could be kept only by not serving a service at all.

    Solvers refuse only the first kind. Under the second, they reject the service's demands.

    Args:
        problem: The problem, with its rules.
        previous: The current plan, or None if nothing runs yet.

    Raises:
        RuleConflictError: If the rules conflict. Each line names some rules, and the least change that would do.
    """
    previous = previous or Plan()
    conflicts = [*_holding_conflicts(problem, previous), *_function_conflicts(problem)]
    for rule in MOVE_LIMIT_RULES:
        conflicts += _move_conflicts(problem, previous, rule)
    _raise_if_any(conflicts)
    required_standby(problem, previous)


def required_standby(problem: Problem, previous: Plan | None) -> tuple[Instance, ...]:
    """Return the instances of a valid plan that serves nothing: those that must stay, and the spares that they need.

    Args:
        problem: The problem, with its rules.
        previous: The current plan, or None if nothing runs yet.

    Raises:
        RuleConflictError: If there is no such plan, and so no valid plan at all.
    """
    previous = previous or Plan()
    held = held_instances(problem, previous)
    if not held:
        return ()

    _raise_if_any(list(_holding_conflicts(problem, previous)))
    spares = find_spares(problem, held)
    if spares is None:
        raise RuleConflictError("\n".join(_no_room_for_spares(problem, previous)))
    return (*held, *spares)


def _raise_if_any(conflicts: list[str]) -> None:
    """Raise a RuleConflictError that has a line for each of the first few conflicts."""
    if not conflicts:
        return

    lines = conflicts[:_MOST_SHOWN]
    if len(conflicts) > _MOST_SHOWN:
        lines.append(f"There are {len(conflicts) - _MOST_SHOWN} more conflicts.")
    raise RuleConflictError("\n".join(lines))


def _holding_conflicts(problem: Problem, previous: Plan) -> Iterator[str]:
    """List why the instances that a rule holds in place cannot stay, even with no traffic."""
    for rule in HOLDING_RULES:
        held = rule.held_instances(problem, previous)
        if unable := list(_held_but_unable_to_run(problem, rule, held)):
            yield from unable
        elif held:
            yield from _held_on_closed_servers(problem, rule, held)
            yield from _held_replicas(problem, rule, held)
            yield from _held_above_quotas(problem, rule, held)
            yield from _held_overloads(problem, rule, held)


def _held_but_unable_to_run(problem: Problem, rule: HoldingRule, held: list[Instance]) -> Iterator[str]:
    for instance in held:
        if reason := instance_violation(problem, instance):
            yield (
                f"{rule.name} cannot keep {problem.label(instance.slot)} on {instance.server}: {reason}. "
                f"{rule.release_verb.capitalize()} {instance.service}."
            )


def _held_on_closed_servers(problem: Problem, rule: HoldingRule, held: list[Instance]) -> Iterator[str]:
    for server, closing in closed_servers(problem).items():
        if services := _services_on(server, held):
            yield (
                f"{rule.name} and {closing.name} conflict: the {closing.participle} server {server} runs the "
                f"{rule.participle} {_listed(services)}. "
                f"Take {server} out of {closing.name}, or {_listed(services)} out of {rule.name}."
            )


def _held_replicas(problem: Problem, rule: HoldingRule, held: list[Instance]) -> Iterator[str]:
    """List the positions that hold several instances of a function which may have one."""
    for slot, servers in _hosts(held).items():
        service, _ = slot
        function = problem.function_at(slot)
        if len(servers) > 1 and not function.replicable:
            yield (
                f"{rule.name} and replicable conflict: {problem.label(slot)} has {len(servers)} {rule.participle} "
                f"instances, and may have one. {rule.release_verb.capitalize()} {service}, or make {function.id} "
                "replicable."
            )


def _held_above_quotas(problem: Problem, rule: HoldingRule, held: list[Instance]) -> Iterator[str]:
    """List the quotas that the held instances exceed, together with the spares that they need."""
    counts = Counter[Quota]()
    for slot, servers in _hosts(held).items():
        function = problem.function_at(slot)
        for server in servers:
            counts.update(quotas_for(problem, function, server))
        for quota in _quotas_everywhere(problem, function):
            counts[quota] += missing_instances(problem, function, servers)

    for quota, needed in counts.items():
        if needed <= quota.most:
            continue
        which = f"of {quota.name}" if quota.kind == "function" else f"on {quota.name}"
        runs = f"runs {quota.name}" if quota.kind == "function" else "runs there"
        yield (
            f"{rule.name} and {quota.rule} conflict: the {rule.participle} services need {needed} instances {which}, "
            f"and {quota.rule} is {quota.most}. Raise it to {needed}, or {rule.release_verb} a service that {runs}."
        )


def _held_overloads(problem: Problem, rule: HoldingRule, held: list[Instance]) -> Iterator[str]:
    """List the servers that the held instances overfill, and the instances that are too slow, with no traffic."""
    shares = measure(problem, Plan.serving(problem, (), standby=held)).server_share
    for server, share in shares.items():
        if share <= problem.rules.fill + SLACK:
            continue
        if share <= 1:
            limit = "fill"
            remedy = f"Raise fill to {ceil(share * 100 - SLACK) / 100:g}"  # the next whole percent
        else:
            limit = "capacity"
            remedy = "Add capacity"
        yield (
            f"{rule.name} and {limit} conflict: with no traffic at all, the {rule.participle} instances on {server} "
            f"take {share:.0%} of it. {remedy}, or {rule.release_verb} {_listed(_services_on(server, held))}."
        )

    for instance in held:
        delay = problem.function_at(instance.slot).delay
        idle_delay = delay.at(0.0, shares.get(instance.server, 0.0))
        if idle_delay > delay.max + SLACK:
            yield (
                f"{rule.name} and delay.max conflict: with no traffic at all, {problem.label(instance.slot)} takes "
                f"{idle_delay:.3g} ms on {instance.server}. "
                f"Raise delay.max to that, or {rule.release_verb} {instance.service}."
            )


def _no_room_for_spares(problem: Problem, previous: Plan) -> Iterator[str]:
    """Say which held positions are below their minimum, once no room has been found for the rest."""
    for rule in HOLDING_RULES:
        hosts = _hosts(rule.held_instances(problem, previous))
        short = [slot for slot in hosts if missing_instances(problem, problem.function_at(slot), hosts[slot])]
        if short:
            positions = _listed([problem.label(slot) for slot in short])
            services = _listed(sorted({service for service, _ in short}))
            yield (
                f"{rule.name} and {MINIMUM_RULE_NAMES} conflict: no room was found for the further instances of "
                f"{positions}. Lower {MINIMUM_RULE_NAMES}, add capacity, or {rule.release_verb} {services}."
            )


def _function_conflicts(problem: Problem) -> Iterator[str]:
    """List why a function that some demand needs cannot run at all."""
    needed = set[str]()
    for service in problem.services:
        if service.demands:
            needed.update(service.chain)

    for function in problem.functions:
        if function.id in needed:
            yield from _minimum_above_quotas(problem, function)
            for rule in SPREAD_RULES:
                yield from _too_few_places(problem, function, rule)


def _minimum_above_quotas(problem: Problem, function: Function) -> Iterator[str]:
    least = fewest_instances(problem, function)
    for quota in _quotas_everywhere(problem, function):
        if least <= quota.most:
            continue
        remedy = f"Raise {quota.rule} to {least}"
        if quota.most:
            remedy += f", or lower {MINIMUM_RULE_NAMES} to {quota.most}"
        yield (
            f"{MINIMUM_RULE_NAMES} and {quota.rule} conflict: {function.id} needs {least} and may have {quota.most}. "
            f"{remedy}."
        )


def _too_few_places(problem: Problem, function: Function, rule: SpreadRule) -> Iterator[str]:
    """Say so if fewer servers, nodes or zones can run the function than the rule needs."""
    domain, needed = rule.spread(problem, function)
    if needed == 1:
        return

    closed = closed_servers(problem)
    able = [server for server in problem.network.servers if server.runs(function.id)]
    available = {server.domain(domain) for server in able if server.id not in closed}
    missing = needed - len(available)
    if missing <= 0:
        return

    cause = f"{function.id} needs {needed} {domain}s, and {len(available)} can run it"
    remedy = rule.remedy(len(available))
    one_server_of = {server.domain(domain): server.id for server in able if server.domain(domain) not in available}
    if len(one_server_of) < missing:
        yield f"{rule.name} cannot be kept: {cause}. Let {missing} more run it, or {remedy}."
        return

    to_open = list(one_server_of.values())[:missing]
    closing = _listed(sorted({closed[server].name for server in to_open}))
    yield f"{rule.name} and {closing} conflict: {cause}. Take {_listed(to_open)} out of {closing}, or {remedy}."


def _move_conflicts(problem: Problem, previous: Plan, rule: MoveLimitRule) -> Iterator[str]:
    """Say so if more instances must leave their servers than the rule lets move."""
    most = rule.most_moves(problem)
    if most is None:
        return

    forced, vacated = _forced_moves(problem, previous)
    needed = sum(forced.values())
    if needed <= most:
        return

    positions = _listed([problem.label(slot) for slot in forced])
    cause = f"to leave {_listed(sorted(vacated))}, {positions} must move, and {rule.name} is {most}"
    remedy = f"Raise {rule.name} to at least {needed}"
    closed = closed_servers(problem)
    if closing_names := sorted({closed[server].name for server in vacated if server in closed}):
        closing = _listed(closing_names)
        yield f"{closing} and {rule.name} conflict: {cause}. {remedy}, or {closing} fewer servers at a time."
    else:
        yield f"{rule.name} cannot be kept: {cause}. {remedy}."


def _forced_moves(problem: Problem, previous: Plan) -> tuple[dict[Slot, int], set[str]]:
    """Return the moves that each position must make if it is to be served, and the servers that they leave."""
    closed = closed_servers(problem)
    forced = {}
    vacated = set[str]()
    for slot, servers in previous.hosts.items():
        service, _ = slot
        if not problem.has_slot(slot) or not problem.service[service].demands:
            continue

        leaving = {name for name in servers if name in closed or instance_violation(problem, Instance(*slot, name))}
        staying = [name for name in servers if name not in leaving]
        moves = min(len(leaving), missing_instances(problem, problem.function_at(slot), staying))
        if moves:
            forced[slot] = moves
            vacated |= leaving
    return forced, vacated


def _quotas_everywhere(problem: Problem, function: Function) -> list[Quota]:
    """List the quotas that an instance of the function counts against, whichever server runs it."""
    any_server = next(iter(problem.network.server), "")
    return [quota for quota in quotas_for(problem, function, any_server) if quota.kind == "function"]


def _hosts(instances: Iterable[Instance]) -> dict[Slot, list[str]]:
    """Group the servers of these instances by position."""
    return dict(Plan(standby=tuple(instances)).hosts)


def _services_on(server: str, instances: Iterable[Instance]) -> list[str]:
    return sorted({instance.service for instance in instances if instance.server == server})


def _listed(names: list[str]) -> str:
    """Join names as "a, b and c", and cut a long list short."""
    if len(names) > _MOST_SHOWN:
        return f"{', '.join(names[:_MOST_SHOWN])} and {len(names) - _MOST_SHOWN} more"
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"
