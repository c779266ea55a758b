"""Rules that cannot all be kept. Each message names the rules, and the least change that would do."""

from collections import Counter
from collections.abc import Iterable, Iterator
from math import ceil
from typing import NamedTuple

from placement.errors import PlacementError
from placement.model.checker import instance_violation, pool_can_run
from placement.model.function import Function
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan, PoolSite, Slot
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
    held_pools,
    missing_instances,
    quotas_for,
)
from placement.model.usage import measure
from placement.solvers.standby import find_spares
from placement.wording import all_of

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
    conflicts += _held_pools_below_minimum(problem, previous)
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
    _raise_if_any(list(_holding_conflicts(problem, previous)))
    held = held_instances(problem, previous)
    if not held:
        return ()

    spares = find_spares(problem, held, held_pools(problem, previous))
    if spares is None:
        raise RuleConflictError("\n".join(_no_room_for_spares(problem, previous)))
    return (*held, *spares)


def fewest_pooled_instances(problem: Problem, function: Function) -> int:
    """Return the fewest instances of a pooled function in use. A pool never grows after a failure, so spares count."""
    return max(rule.spread(problem, function).least for rule in SPREAD_RULES)


def lacks_second_server(problem: Problem, function: Function) -> bool:
    """Return whether a site-wide pool must survive the loss of a server, and no site has two that may run it."""
    if function.id not in problem.site_pools or problem.rules.survive != "server":
        return False
    closed = closed_servers(problem)
    able = (server for server in problem.network.servers if server.runs(function.id) and server.id not in closed)
    return max(Counter(server.node for server in able).values(), default=0) < 2


class _Held(NamedTuple):
    """What one rule holds in place."""

    instances: list[Instance]
    pools: Counter[PoolSite]
    users: dict[str, list[str]]  # the held services that pass each pooled function

    @classmethod
    def by(cls, rule: HoldingRule, problem: Problem, previous: Plan) -> "_Held":
        """Return the instances of the previous plan that this rule holds."""
        services = [problem.service[name] for name in rule.held_services(problem)]
        users = {name: sorted(service.id for service in services if name in service.chain) for name in problem.pools}
        return cls(rule.held_instances(problem, previous), rule.held_pools(problem, previous), users)

    def services_on(self, server: str) -> list[str]:
        """List the services that hold an instance on a server, whether their own or a pooled one."""
        services = {instance.service for instance in self.instances if instance.server == server}
        for function, host in self.pools:
            if host == server:
                services.update(self.users[function])
        return sorted(services)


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
        held = _Held.by(rule, problem, previous)
        if unable := list(_held_but_unable_to_run(problem, rule, held)):
            yield from unable
        elif held.instances or held.pools:
            yield from _held_on_closed_servers(problem, rule, held)
            yield from _held_replicas(problem, rule, held.instances)
            yield from _held_above_quotas(problem, rule, held)
            yield from _held_overloads(problem, rule, held)


def _held_but_unable_to_run(problem: Problem, rule: HoldingRule, held: _Held) -> Iterator[str]:
    for function, server in held.pools:
        if not pool_can_run(problem, (function, server)):
            cause = f"cannot run {function}" if server in problem.network.server else "is gone"
            yield (
                f"{rule.name} cannot keep the pooled {function} on {server}: server {server} {cause}. "
                f"{rule.release_verb.capitalize()} {_listed(held.users[function])}."
            )

    for instance in held.instances:
        if reason := instance_violation(problem, instance):
            yield (
                f"{rule.name} cannot keep {problem.label(instance.slot)} on {instance.server}: {reason}. "
                f"{rule.release_verb.capitalize()} {instance.service}."
            )


def _held_on_closed_servers(problem: Problem, rule: HoldingRule, held: _Held) -> Iterator[str]:
    for server, closing in closed_servers(problem).items():
        if services := held.services_on(server):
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


def _held_above_quotas(problem: Problem, rule: HoldingRule, held: _Held) -> Iterator[str]:
    """List the quotas that the held instances exceed, together with the spares that they need."""
    counts = Counter[Quota]()
    for (name, server), size in held.pools.items():
        for quota in quotas_for(problem, problem.function[name], server):
            counts[quota] += size
    for slot, servers in _hosts(held.instances).items():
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


def _held_overloads(problem: Problem, rule: HoldingRule, held: _Held) -> Iterator[str]:
    """List the servers that the held instances overfill, and the instances that are too slow, with no traffic."""
    shares = measure(problem, Plan.serving(problem, (), held.pools, standby=held.instances)).server_share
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
            f"take {share:.0%} of it. {remedy}, or {rule.release_verb} {_listed(held.services_on(server))}."
        )

    for instance in held.instances:
        delay = problem.function_at(instance.slot).delay
        idle_delay = delay.at(0.0, shares.get(instance.server, 0.0))
        if idle_delay > delay.max + SLACK:
            yield (
                f"{rule.name} and delay.max conflict: with no traffic at all, {problem.label(instance.slot)} takes "
                f"{idle_delay:.3g} ms on {instance.server}. "
                f"Raise delay.max to that, or {rule.release_verb} {instance.service}."
            )


def _held_pools_below_minimum(problem: Problem, previous: Plan) -> Iterator[str]:
    """List the pooled functions whose held instances leave too little of a quota for those that serving takes."""
    for rule in HOLDING_RULES:
        held = _Held.by(rule, problem, previous)
        for function in _needed_functions(problem):
            sizes = {server: size for (name, server), size in held.pools.items() if name == function.id}
            count = sum(sizes.values())
            missing, spreading = _missing_from_pool(problem, function, list(sizes))
            for quota in _quotas_everywhere(problem, function):
                if count and count <= quota.most < count + missing:
                    yield (
                        f"{rule.name}, {spreading} and {quota.rule} conflict: {function.id} needs {missing} more "
                        f"beside its {count} {rule.participle} instances, and may have {quota.most}. Raise "
                        f"{quota.rule} to {count + missing}, or {rule.release_verb} {_listed(held.users[function.id])}."
                    )


def _missing_from_pool(problem: Problem, function: Function, servers: list[str]) -> tuple[int, str]:
    """Return how many more instances a pooled function on these servers needs to serve, and the rule that says so."""
    known = problem.network.server
    needs = []
    for rule in SPREAD_RULES:
        domain, least = rule.spread(problem, function)
        covered = {known[name].domain(domain) for name in servers if name in known}
        needs.append((max(0, least - len(covered)), rule.name))
    return max(needs, key=lambda need: need[0])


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


def _needed_functions(problem: Problem) -> list[Function]:
    """List the functions that some demand needs."""
    needed = {name for service in problem.services if service.demands for name in service.chain}
    return [function for function in problem.functions if function.id in needed]


def _function_conflicts(problem: Problem) -> Iterator[str]:
    """List why a function that some demand needs cannot run at all."""
    for function in _needed_functions(problem):
        yield from _minimum_above_quotas(problem, function)
        if function.pool:
            yield from _spares_above_quotas(problem, function)

        too_few = [conflict for rule in SPREAD_RULES for conflict in _too_few_places(problem, function, rule)]
        yield from too_few
        if not too_few and lacks_second_server(problem, function):
            yield _no_second_server(problem, function)


def _spares_above_quotas(problem: Problem, function: Function) -> Iterator[str]:
    """Say so if a pooled function may have its minimum, but not the spare that a failure needs."""
    needed, spreading = _missing_from_pool(problem, function, [])
    for quota in _quotas_everywhere(problem, function):
        if fewest_instances(problem, function) <= quota.most < needed:
            yield (
                f"{spreading} and {quota.rule} conflict: the pooled {function.id} needs {needed} instances, since a "
                f"pool does not grow after a failure, and may have {quota.most}. "
                f"Raise {quota.rule} to {needed}, or drop {spreading}."
            )


def _no_second_server(problem: Problem, function: Function) -> str:
    """Say that no site has two servers for a site-wide pool, and name a closed one that would be the second."""
    cause = f"the pool of {function.id} needs 2 servers at one site, and no site has more than 1 that can run it"
    closed = closed_servers(problem)
    for servers in problem.network.servers_at.values():
        able = [server.id for server in servers if server.runs(function.id)]
        shut = [name for name in able if name in closed]
        if shut and len(shut) < len(able):
            closing = closed[shut[0]].name
            return f"survive and {closing} conflict: {cause}. Take {shut[0]} out of {closing}, or set survive to node."
    return f"survive cannot be kept: {cause}. Add a second server at a site, or set survive to node."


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
    forced_from_pools, vacated_by_pools = _forced_pool_moves(problem, previous)
    vacated |= vacated_by_pools
    needed = sum(forced.values()) + forced_from_pools.total()
    if needed <= most:
        return

    positions = _listed([*map(problem.label, forced), *(f"the pooled {name}" for name in forced_from_pools)])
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


def _forced_pool_moves(problem: Problem, previous: Plan) -> tuple[Counter[str], set[str]]:
    """Return the moves that each pooled function must make to serve at all, and the servers that they leave."""
    closed = closed_servers(problem)
    forced = Counter[str]()
    vacated = set[str]()
    for function in _needed_functions(problem):
        if not function.pool:
            continue

        sizes = {server: size for (name, server), size in previous.pool_sizes.items() if name == function.id}
        leaving = {name for name in sizes if name in closed or not pool_can_run(problem, (function.id, name))}
        missing, _ = _missing_from_pool(problem, function, [name for name in sizes if name not in leaving])
        if moves := min(sum(sizes[name] for name in leaving), missing):
            forced[function.id] = moves
            vacated |= leaving
    return forced, vacated


def _quotas_everywhere(problem: Problem, function: Function) -> list[Quota]:
    """List the quotas that an instance of the function counts against, whichever server runs it."""
    any_server = next(iter(problem.network.server), "")
    return [quota for quota in quotas_for(problem, function, any_server) if quota.kind == "function"]


def _hosts(instances: Iterable[Instance]) -> dict[Slot, list[str]]:
    """Group the servers of these instances by position."""
    return dict(Plan(standby=tuple(instances)).hosts)


def _listed(names: list[str]) -> str:
    """Join names as "a, b and c", and cut a long list short."""
    if len(names) > _MOST_SHOWN:
        return f"{', '.join(names[:_MOST_SHOWN])} and {len(names) - _MOST_SHOWN} more"
    return all_of(names)
