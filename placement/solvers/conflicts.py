"""Rules that cannot all be kept. Each message names the rules, and the least change that would do."""

from collections import Counter
from collections.abc import Iterator
from math import ceil

from placement.errors import PlacementError
from placement.model.checker import SLACK, check, instance_misfit
from placement.model.function import Function
from placement.model.network import Domain
from placement.model.plan import Instance, Plan, Slot
from placement.model.problem import Problem
from placement.model.rule_faults import pinned
from placement.solvers.standby import lacking, spares_for

_SHOWN = 5  # items of a list in a message


class RuleConflictError(PlacementError):
    """The rules cannot all be kept."""


def refuse_conflicts(problem: Problem, previous: Plan | None = None) -> None:
    """Raises RuleConflictError if the rules allow no plan, or could be kept only by not serving a service at all.

    Solvers raise it only in the first case. In the second, they reject the service's demands.
    """
    previous = previous or Plan()
    _refuse([*_pin_conflicts(problem, previous), *_spread_conflicts(problem), *_move_conflicts(problem, previous)])
    required_standby(problem, previous)


def required_standby(problem: Problem, previous: Plan | None) -> tuple[Instance, ...]:
    """The standby instances of a valid plan that serves nothing: the pinned ones, and what `min_instances` adds.

    Raises RuleConflictError if there is no such plan, and so no valid plan at all.
    """
    previous = previous or Plan()
    held = pinned(problem, previous)
    if not held:
        return ()
    _refuse(list(_pin_conflicts(problem, previous)))
    spares = spares_for(problem, held)
    if spares is None:
        thin = [slot for slot, servers in _hosts(held).items() if lacking(problem, slot, servers)]
        raise RuleConflictError(
            f"pin and min_instances conflict: no room was found for the further instances of "
            f"{_listed([problem.label(slot) for slot in thin])}. "
            f"Lower min_instances, add capacity, or unpin {_listed(sorted({service for service, _ in thin}))}."
        )
    return (*held, *spares)


def _refuse(conflicts: list[str]) -> None:
    if conflicts:
        more = [f"There are {len(conflicts) - _SHOWN} more conflicts."] if len(conflicts) > _SHOWN else []
        raise RuleConflictError("\n".join([*conflicts[:_SHOWN], *more]))


def _pin_conflicts(problem: Problem, previous: Plan) -> Iterator[str]:
    held = pinned(problem, previous)
    misfits = {instance: misfit for instance in held if (misfit := instance_misfit(problem, instance))}
    for instance, misfit in misfits.items():
        name = problem.label(instance.slot)
        yield f"pin cannot keep {name} on {instance.server}: {misfit}. Unpin {instance.service}."
    if misfits or not held:
        return
    for server in problem.rules.drain:
        if services := sorted({instance.service for instance in held if instance.server == server}):
            yield (
                f"pin and drain conflict: the drained server {server} runs the pinned {_listed(services)}. "
                f"Take {server} out of drain, or {_listed(services)} out of pin."
            )
    licences = Counter[str]()
    for slot, servers in _hosts(held).items():
        function = problem.function_at(slot)
        licences[function.id] += len(servers) + lacking(problem, slot, servers)
        if len(servers) > 1 and not function.replicable:
            yield (
                f"pin and replicable conflict: {problem.label(slot)} has {len(servers)} pinned instances, and may have "
                f"one. Unpin {slot[0]}, or make {function.id} replicable."
            )
    for name, needed in licences.items():
        if (most := problem.function[name].max_instances) is not None and needed > most:
            yield (
                f"pin and max_instances conflict: the pinned services need {needed} instances of {name}, and "
                f"max_instances is {most}. Raise it to {needed}, or unpin a service that runs {name}."
            )
    yield from _idle_overloads(problem, held)


def _idle_overloads(problem: Problem, held: list[Instance]) -> Iterator[str]:
    usage = check(problem, Plan.serving(problem, (), standby=held)).usage
    fill = problem.rules.fill
    for server, share in usage.server_share.items():
        if share > fill + SLACK:
            services = _listed(sorted({instance.service for instance in held if instance.server == server}))
            limit = "fill" if share <= 1 else "capacity"
            remedy = f"Raise fill to {ceil(share * 100 - 1e-6) / 100:g}" if share <= 1 else "Add capacity"
            yield (
                f"pin and {limit} conflict: with no traffic at all, the pinned instances on {server} take {share:.0%} "
                f"of it. {remedy}, or unpin {services}."
            )
    for instance in held:
        delay = problem.function_at(instance.slot).delay
        idle = delay.at(0.0, usage.server_share.get(instance.server, 0.0))
        if idle > delay.max + SLACK:
            yield (
                f"pin and delay.max conflict: with no traffic at all, {problem.label(instance.slot)} takes {idle:.3g} "
                f"ms on {instance.server}. Raise delay.max to that, or unpin {instance.service}."
            )


def _spread_conflicts(problem: Problem) -> Iterator[str]:
    wanted = {name for service in problem.services if service.demands for name in service.chain}
    for function in (function for function in problem.functions if function.id in wanted):
        name = function.id
        least = function.min_instances
        most = function.max_instances
        if most is not None and least > most:
            lower = f", or lower min_instances to {most}" if most else ""
            yield (
                f"min_instances and max_instances conflict: {name} needs {least} and may have {most}. "
                f"Raise max_instances to {least}{lower}."
            )
        if least > 1:
            yield from _too_few(problem, function, "min_instances", function.spread, least)
        if problem.rules.survive:
            yield from _too_few(problem, function, "survive", problem.rules.survive, 2)


def _too_few(problem: Problem, function: Function, rule: str, kind: Domain, needed: int) -> Iterator[str]:
    """If fewer servers, nodes or zones can run the function than the rule needs."""
    able = [server for server in problem.network.servers if server.runs(function.id)]
    left = {server.domain(kind) for server in able if server.id not in problem.rules.drain}
    if len(left) >= needed:
        return
    missing = needed - len(left)
    drained = {server.domain(kind): server.id for server in able if server.domain(kind) not in left}
    lower = "drop survive" if rule == "survive" else f"lower min_instances to {max(1, len(left))}"
    cause = f"{function.id} needs {needed} {kind}s, and {len(left)} can run it"
    if len(drained) >= missing:
        servers = _listed(list(drained.values())[:missing])
        yield f"{rule} and drain conflict: {cause}. Take {servers} out of drain, or {lower}."
    else:
        yield f"{rule} cannot be kept: {cause}. Let {missing} more run it, or {lower}."


def _move_conflicts(problem: Problem, previous: Plan) -> Iterator[str]:
    if (most := problem.rules.max_moves) is None:
        return
    forced: dict[Slot, int] = {}
    causes = set()
    for slot, servers in previous.hosts.items():
        if not problem.has_slot(slot) or not problem.service[slot[0]].demands:
            continue
        lost = {name for name in servers if instance_misfit(problem, Instance(*slot, name))}
        leaving = lost | set(servers).intersection(problem.rules.drain)
        if moves := min(len(leaving), lacking(problem, slot, [name for name in servers if name not in leaving])):
            forced[slot] = moves
            causes |= leaving
    if (needed := sum(forced.values())) > most:
        drained = sorted(causes.intersection(problem.rules.drain))
        subject = "drain and max_moves conflict" if drained else "max_moves cannot be kept"
        other = ", or drain fewer servers at a time" if drained else ""
        yield (
            f"{subject}: to leave {_listed(sorted(causes))}, {_listed([problem.label(slot) for slot in forced])} must "
            f"move, and max_moves is {most}. Raise max_moves to at least {needed}{other}."
        )


def _hosts(instances: list[Instance]) -> dict[Slot, list[str]]:
    return dict(Plan(standby=tuple(instances)).hosts)


def _listed(names: list[str]) -> str:
    if len(names) > _SHOWN:
        return f"{', '.join(names[:_SHOWN])} and {len(names) - _SHOWN} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
