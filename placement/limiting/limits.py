"""What a change list may hold: how many steps, and which of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from placement.model.actions import Action, Verb, moves
from placement.model.plan import Instance, Plan, pool_counts
from placement.model.problem import Problem


@dataclass(frozen=True, slots=True)
class ForbiddenSteps:
    """A pattern of steps that no plan may take now. A field that is None matches anything.

    A pattern forbids an effect, whichever step has it. A migration is a start on one server and a stop on another.
    An instance that may not stop is not drained of its traffic either. A site-wide pool that may not grow or shrink on
    one server does not do so on its neighbours.

    Attributes:
        rule: The key that forbids the steps, for messages.
        name: The steps in the user's words.
        verb: What the steps do.
        function: The function of their instance.
        service: The service of their instance.
        position: Its position in that service's chain.
        server: Its server.
        demand: The demand that they reroute.
    """

    rule: str
    name: str
    verb: Verb
    function: str | None = None
    service: str | None = None
    position: int | None = None
    server: str | None = None
    demand: str | None = None

    def matches(self, step: Action) -> bool:
        """Say whether a step fits the pattern."""
        is_start = self.verb is Verb.START and step.action is Verb.MIGRATE
        if step.action is not self.verb and not is_start:
            return False
        fields = ("function", "service", "position", "server", "demand")
        return all(getattr(self, field) in (None, getattr(step, field)) for field in fields)


@dataclass(frozen=True, slots=True)
class StepLimits:
    """The limits on one change list.

    Attributes:
        most: The most steps, or None for any number.
        forbidden: The steps that it may not have.
    """

    most: int | None = None
    forbidden: tuple[ForbiddenSteps, ...] = ()

    def __bool__(self) -> bool:
        return self.most is not None or bool(self.forbidden)

    def has_room_for(self, steps: Sequence[Action]) -> bool:
        """Say whether the list is short enough."""
        return self.most is None or len(steps) <= self.most

    def defied(self, problem: Problem, current: Plan, plan: Plan, steps: Sequence[Action]) -> list[ForbiddenSteps]:
        """List the patterns that these steps, from the current plan to another, match or get around."""
        if not self.forbidden:
            return []
        effects = [*steps, *_emptied_instances(problem, current, plan), *_resized_sites(problem, current, plan)]
        return [pattern for pattern in self.forbidden if any(map(pattern.matches, effects))]


NO_LIMITS = StepLimits()


def net_steps(problem: Problem, current: Plan, plan: Plan) -> list[Action]:
    """List the steps that any change list between two plans has, in no order. Detours may add to them."""
    before = set(current.instances)
    after = set(plan.instances)
    migrating = moves(current, plan)
    steps = [_step(problem, Verb.STOP, instance) for instance in before - after]
    steps += [_step(problem, Verb.MIGRATE if new in migrating else Verb.START, new) for new in after - before]

    for name, service in problem.service_of.items():
        if set(current.routes_of.get(name, ())) != set(plan.routes_of.get(name, ())):
            steps.append(Action(0, Verb.REROUTE, service.id, demand=name))

    growth = plan.pool_sizes - current.pool_sizes
    shrinkage = current.pool_sizes - plan.pool_sizes
    for verb, sites in ((Verb.START, growth), (Verb.STOP, shrinkage)):
        steps += [Action(0, verb, "", function=function, server=server) for function, server in sites.elements()]
    return steps


def _step(problem: Problem, verb: Verb, instance: Instance) -> Action:
    function = problem.function_at(instance.slot).id if problem.has_slot(instance.slot) else None
    return Action(0, verb, instance.service, instance.position, function, instance.server)


def _emptied_instances(problem: Problem, current: Plan, plan: Plan) -> list[Action]:
    """Return a stop for each instance that loses all its traffic but is left running."""
    in_use = set(current.instances).difference(current.standby)
    return [_step(problem, Verb.STOP, instance) for instance in plan.standby if instance in in_use]


def _resized_sites(problem: Problem, current: Plan, plan: Plan) -> list[Action]:
    """Return a start on every server of a site whose pool grows, and a stop on every one where it shrinks."""
    before = pool_counts(problem, current.pool_sizes)
    after = pool_counts(problem, plan.pool_sizes)
    steps = []
    for verb, pools in ((Verb.START, after - before), (Verb.STOP, before - after)):
        for function, host in pools:
            servers = problem.network.servers_at[host] if function in problem.site_pools else ()
            steps += [Action(0, verb, "", function=function, server=server.id) for server in servers]
    return steps
