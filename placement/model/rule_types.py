"""What a rule's record can say, and the violation that it reports.

A record derives from the class that says where the rule is set: `ProblemRule`, `FunctionRule` or `ServiceRule`. If the
rule has one of the effects `ClosingRule`, `HoldingRule`, `QuotaRule`, `SpreadRule` or `MoveLimitRule`, the record
derives from that class first. The explanations, the change list and the search for conflicts then allow for it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from forecasting.files.wording import counted, listed

if TYPE_CHECKING:
    from placement.model.function import Function
    from placement.model.measured_plan import MeasuredPlan
    from placement.model.network import Domain
    from placement.model.plan import Instance, Plan, PoolSite
    from placement.model.problem import Problem
    from placement.model.service import Service


@dataclass(frozen=True, slots=True)
class Violation:
    """One place at which a plan breaks a limit or a rule. It prints as a sentence.

    Attributes:
        rule: The name of the limit or rule, such as "capacity", "max_delay" or "drain".
        kind: The kind of place: "link", "server", "node", "zone", "pool", "function", "position", "demand" or "plan".
        name: The place, such as "a>b" for a link or "fw of web" for a position. It is empty for the whole plan.
        message: The sentence.
        amount: What the plan has there: a share of capacity, a delay in ms or a count. None if there is no measure.
        limit: The most that the rule allows, or the least that it demands, in the same unit.
        failure: The server, node or zone whose fallback has the violation. None for the plan itself.
    """

    rule: str
    kind: str
    name: str
    message: str
    amount: float | None = None
    limit: float | None = None
    failure: str | None = None

    def __str__(self) -> str:
        return self.message

    @property
    def excess(self) -> float | None:
        """Return how far the amount is on the wrong side of the limit, or None if there is no measure."""
        if self.amount is None or self.limit is None:
            return None
        return abs(self.amount - self.limit)


class RuleKind(StrEnum):
    """Where a rule comes from. A solver must declare its support for any but a core rule."""

    CORE = "core"  # a limit of the core format, which every solver keeps
    SHAPE = "shape"  # a form that a service can have
    BALANCING = "balancing"  # a way of sharing traffic that the papers do not have
    VARIANT = "variant"  # a restriction of one paper's model
    OPERATOR = "operator"  # what an operator demands, under the key `rules`


class Rule(ABC):
    """The record of one rule: all that the checker and the explanations know of it.

    Attributes:
        name: The rule's key in files, and its name in messages and in a solver's `supports`.
        kind: Where it comes from.
        description: What it demands, as a sentence.
        holds_in_emergency: Whether a fallback must keep it.
        needs_fallbacks: Whether a plan keeps it only by having fallbacks.
        diagnosis_rank: When its turn comes, lowest first, as limits are lifted to find what keeps traffic out.
            None if it is never lifted.
    """

    name: ClassVar[str]
    kind: ClassVar[RuleKind] = RuleKind.OPERATOR
    description: ClassVar[str]
    holds_in_emergency: ClassVar[bool] = True
    needs_fallbacks: ClassVar[bool] = False
    diagnosis_rank: ClassVar[int | None] = 100

    @abstractmethod
    def in_use(self, problem: Problem) -> bool:
        """Return whether the problem has this rule."""

    def violations(self, measured: MeasuredPlan) -> Iterable[Violation]:
        """List the places at which a plan breaks the rule. It is asked only if the rule is in use."""
        return ()

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem without this rule, or as it is if the rule cannot be switched off."""
        return problem

    def describe(self, problem: Problem) -> str:
        """Name the rule as this problem has it, in words that fit into a sentence."""
        return f"the rule {self.name}"

    def validate(self, problem: Problem) -> None:  # noqa: B027
        """Raise PlacementError if the rule makes no sense in this problem, as when it names an unknown server."""

    def refusal(self, problem: Problem, *, supported: bool) -> str | None:
        """Return the end of the sentence "The solver does not support ...", or None if the solver may go on."""
        if supported or self.kind is RuleKind.CORE:
            return None
        return f"{self.name}. Use the auto, search or milp solver."

    def calls_for_standby(self, problem: Problem, previous: Plan, instance: Instance) -> bool:
        """Return whether keeping the rule may take this instance, even if it carries nothing."""
        return False

    def could_reject(self, problem: Problem, service: Service, counts: Mapping[Quota, int]) -> bool:
        """Return whether to suspect the rule when a demand of the service is rejected and no test tells why.

        `counts` holds the plan's instances under each quota.
        """
        return False


class ProblemRule(Rule):
    """A rule that is set by the field of `Rules` with its name. The field's default switches it off."""

    holds_in_emergency: ClassVar[bool] = False

    def in_use(self, problem: Problem) -> bool:
        """Return whether the field differs from its default."""
        return getattr(problem.rules, self.name) != self._default(problem)

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem with the field at its default."""
        return replace(problem, rules=replace(problem.rules, **{self.name: self._default(problem)}))

    def could_reject(self, problem: Problem, service: Service, counts: Mapping[Quota, int]) -> bool:
        """Suspect the rule for every service, since it binds them all."""
        return True

    def _default(self, problem: Problem) -> Any:
        return problem.rules.__dataclass_fields__[self.name].default


class FunctionRule(Rule):
    """A rule that each function sets by the field with the rule's name.

    Attributes:
        off: The field's value where a function does not have the rule.
        further_keys: Other fields of `Function` that belong to the rule.
    """

    off: ClassVar[Any]
    further_keys: ClassVar[tuple[str, ...]] = ()

    def function_ids(self, problem: Problem) -> list[str]:
        """List the functions that have the rule."""
        return [function.id for function in problem.functions if getattr(function, self.name) != self.off]

    def in_use(self, problem: Problem) -> bool:
        """Return whether any function has the rule."""
        return bool(self.function_ids(problem))

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem with the rule switched off for every function."""
        functions = tuple(replace(function, **{self.name: self.off}) for function in problem.functions)
        return replace(problem, functions=functions)

    def describe(self, problem: Problem) -> str:
        """Name the rule with the functions that have it."""
        return f"the {self.name} of {listed(self.function_ids(problem))}"


class ServiceRule(Rule):
    """A rule that each service sets by the field with the rule's name.

    Attributes:
        off: The field's value where a service does not have the rule.
    """

    off: ClassVar[Any]

    def service_ids(self, problem: Problem) -> list[str]:
        """List the services that have the rule."""
        return [service.id for service in problem.services if getattr(service, self.name) != self.off]

    def in_use(self, problem: Problem) -> bool:
        """Return whether any service has the rule."""
        return bool(self.service_ids(problem))

    def relaxed(self, problem: Problem) -> Problem:
        """Return the problem with the rule switched off for every service."""
        services = tuple(replace(service, **{self.name: self.off}) for service in problem.services)
        return replace(problem, services=services)

    def describe(self, problem: Problem) -> str:
        """Name the rule with the services that have it."""
        return f"the {self.name} of {listed(self.service_ids(problem))}"


class ClosingRule(Rule):
    """A rule under which some servers run nothing.

    Attributes:
        participle: What messages call such a server, as in "a/0 is drained".
    """

    participle: ClassVar[str]

    @abstractmethod
    def closed_servers(self, problem: Problem) -> Sequence[str]:
        """List the servers that may run nothing. There are none if the rule is not in use."""

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each instance and each pool that is on a closed server."""
        problem = measured.problem
        closed = set(self.closed_servers(problem))
        for instance in measured.plan.instances:
            if instance.server in closed:
                message = f"server {instance.server} runs {problem.label(instance.slot)}, against {self.name}"
                yield Violation(self.name, "server", instance.server, message, amount=1, limit=0)

        for (function, server), size in measured.plan.pool_sizes.items():
            if server in closed:
                message = f"server {server} runs {function}, against {self.name}"
                yield Violation(self.name, "server", server, message, amount=size, limit=0)

    def could_reject(self, problem: Problem, service: Service, counts: Mapping[Quota, int]) -> bool:
        """Never suspect the rule, since every test of a rejection leaves out the closed servers."""
        return False


class HoldingRule(Rule):
    """A rule under which some services keep every instance of the previous plan.

    Attributes:
        participle: What messages call such a service, as in "the pinned web".
        release_verb: The verb for exempting a service, as in "unpin web".
    """

    participle: ClassVar[str]
    release_verb: ClassVar[str]

    @abstractmethod
    def held_services(self, problem: Problem) -> Collection[str]:
        """List the services that keep their instances. There are none if the rule is not in use."""

    def held_instances(self, problem: Problem, previous: Plan) -> list[Instance]:
        """List the instances of the previous plan that must stay."""
        services = set(self.held_services(problem))
        if not services:
            return []
        return [instance for instance in previous.instances if instance.service in services]

    def held_pools(self, problem: Problem, previous: Plan) -> Counter[PoolSite]:
        """Count the pooled instances that must stay: all those of each function in a held service's chain."""
        functions = {name for service in self.held_services(problem) for name in problem.service[service].chain}
        functions &= problem.pools.keys()
        return Counter({site: size for site, size in previous.pool_sizes.items() if site[0] in functions})

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each held instance that is gone."""
        lost = self.held_pools(measured.problem, measured.previous) - measured.plan.pool_sizes
        for (function, server), count in lost.items():
            message = f"{function} has lost {counted(count, 'instance')} on {server}, against {self.name}"
            yield Violation(self.name, "server", server, message)

        running = set(measured.plan.instances)
        for instance in self.held_instances(measured.problem, measured.previous):
            if instance not in running:
                position = measured.problem.label(instance.slot)
                message = f"{position} has left {instance.server}, against {self.name}"
                yield Violation(self.name, "position", position, message)

    def calls_for_standby(self, problem: Problem, previous: Plan, instance: Instance) -> bool:
        """Return whether the instance is held."""
        ran_before = instance.server in previous.hosts.get(instance.slot, ())
        return ran_before and instance.service in self.held_services(problem)


class Quota(NamedTuple):
    """A limit on the number of instances of one function, wherever they run, or on one server, whatever they are."""

    rule: str
    kind: Literal["function", "server"]
    name: str  # of that function or server
    most: int

    def violation(self, count: int) -> Violation:
        """Return the violation of having this many instances."""
        if self.kind == "function":
            finding = f"the number of {self.name} instances is {count}"
        else:
            finding = f"server {self.name} runs {count} instances"
        message = f"{finding}, above {self.rule} {self.most}"
        return Violation(self.rule, self.kind, self.name, message, count, self.most)


class QuotaRule(Rule):
    """A rule that limits a number of instances, counting those on standby and those in pools."""

    @abstractmethod
    def quota(self, problem: Problem, function: Function, server: str) -> Quota | None:
        """Return the quota that an instance of the function on this server counts against, or None if there is none."""

    def count_instances(self, problem: Problem, plan: Plan) -> Counter[Quota]:
        """Count the plan's instances under each of the rule's quotas."""
        placed = [(problem.function[pooled.function], pooled.server) for pooled in plan.pooled]
        for slot, servers in plan.hosts.items():
            function = problem.function_at(slot)
            placed += [(function, server) for server in servers]

        quotas = (self.quota(problem, function, server) for function, server in placed)
        return Counter(quota for quota in quotas if quota is not None)

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each quota that is exceeded."""
        for quota, count in self.count_instances(measured.problem, measured.plan).items():
            if count > quota.most:
                yield quota.violation(count)

    def could_reject(self, problem: Problem, service: Service, counts: Mapping[Quota, int]) -> bool:
        """Suspect the rule if one more instance of one of the service's functions could break it."""
        for function in problem.chain(service):
            for server in problem.network.server:
                quota = self.quota(problem, function, server)
                if quota is not None and counts.get(quota, 0) == quota.most:
                    return True
        return False


class Spread(NamedTuple):
    """A number of different servers, nodes or zones."""

    domain: Domain
    least: int


class SpreadRule(Rule):
    """A rule under which a function needs several servers, nodes or zones.

    Attributes:
        must_run: Whether each position runs an instance in that many. Otherwise they need only be able to run one.
    """

    must_run: ClassVar[bool]

    @abstractmethod
    def spread(self, problem: Problem, function: Function) -> Spread:
        """Return what the function needs, which is a single place if the rule does not bind it."""

    @abstractmethod
    def rejection_reason(self, function: Function, spread: Spread) -> str:
        """Say that too few places may run the function, and what to do about it."""

    def remedy(self, available: int) -> str:
        """Say how to ease the rule so that this many places are enough."""
        return f"drop {self.name}"


class MoveLimitRule(Rule):
    """A rule that limits how many instances a plan moves."""

    @abstractmethod
    def most_moves(self, problem: Problem) -> int | None:
        """Return the limit, or None if the rule is not in use."""

    def calls_for_standby(self, problem: Problem, previous: Plan, instance: Instance) -> bool:
        """Return whether the instance ran before under a limit, since leaving it running can save a move."""
        return self.most_moves(problem) is not None and instance.server in previous.hosts.get(instance.slot, ())
