"""What an operator demands of every plan: the settings, and one record for each rule.

To add a rule, give it a field in `Rules`, write its record, and list that in `ALL_RULES`. `rule_types` has the classes
that a record derives from.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from forecasting.files.wording import listed
from placement.errors import PlacementError, require_count, require_known
from placement.model.changes import ChangePrices, price_changes
from placement.model.core_rules import CORE_RULES
from placement.model.network import Domain, require_domain
from placement.model.rule_types import (
    ClosingRule,
    FunctionRule,
    HoldingRule,
    MoveLimitRule,
    ProblemRule,
    Quota,
    QuotaRule,
    Rule,
    ServiceRule,
    Spread,
    SpreadRule,
    Violation,
)
from placement.model.terms import count_moves

if TYPE_CHECKING:
    from placement.model.function import Function
    from placement.model.measured_plan import MeasuredPlan
    from placement.model.plan import Instance, Plan
    from placement.model.problem import Problem
    from placement.model.service import Service


@dataclass(frozen=True, slots=True)
class Rules:
    """The rules of a whole problem. A function has its own: `min_instances`, `spread` and `max_instances`.

    Attributes:
        fill: The share of its capacity that no link or server may exceed, above 0 and up to 1.
        max_moves: The most moves in one plan, or None for any number. A position's moves are the lesser of its
            instances that are gone and those that are new.
        drain: The servers that run nothing.
        pin: The services that keep every instance of the previous plan.
        survive: "server", "node" or "zone" if the plan needs a fallback for the loss of any one.
        max_per_server: The most instances on one server, with standby and pooled ones. None is any number.
        max_steps: The most steps in the change list, or None for any number.
    """

    fill: float = 1.0
    max_moves: int | None = None
    drain: tuple[str, ...] = ()
    pin: tuple[str, ...] = ()
    survive: Domain | None = None
    max_per_server: int | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.fill <= 1:
            raise PlacementError(f"The rules have fill {self.fill}. Give a share above 0 and up to 1, such as 0.8.")
        if self.max_moves is not None:
            require_count("The rules have max_moves", self.max_moves, least=0)
        if self.max_steps is not None:
            require_count("The rules have max_steps", self.max_steps, least=0)
        if self.max_per_server is not None:
            require_count("The rules have max_per_server", self.max_per_server, least=1)
        if self.survive is not None:
            require_domain("The rules have survive", self.survive)

        for rule in ("drain", "pin"):
            names = getattr(self, rule)
            if isinstance(names, str):
                raise PlacementError(f'The rules have {rule} "{names}". Give a list, such as [{names}].')
            object.__setattr__(self, rule, tuple(dict.fromkeys(names)))

    def among(self, servers: Collection[str], services: Collection[str]) -> Rules:
        """Return the same rules for a part of the problem.

        Args:
            servers: The ids of the servers that the part has.
            services: The ids of its services.
        """
        drain = tuple(name for name in self.drain if name in servers)
        pin = tuple(name for name in self.pin if name in services)
        return replace(self, drain=drain, pin=pin)


NO_RULES = Rules()


class Fill(ProblemRule):
    """Headroom on every link and server. `CapacityRule` lists its violations, so that no place is listed twice."""

    name = "fill"
    description = "No link or server is above this share of its capacity."
    diagnosis_rank = None  # It is lifted with the capacities.

    def could_reject(self, problem: Problem, service: Service, counts: Mapping[Quota, int]) -> bool:
        """Never suspect the rule, since every test of a rejection leaves the headroom free."""
        return False


class Drain(ClosingRule, ProblemRule):
    """Servers that are emptied for maintenance."""

    name = "drain"
    description = "These servers run nothing."
    participle = "drained"
    holds_in_emergency = True
    diagnosis_rank = 9

    def closed_servers(self, problem: Problem) -> Sequence[str]:
        """List the drained servers."""
        return problem.rules.drain

    def validate(self, problem: Problem) -> None:
        """Refuse a server that does not exist."""
        for name in problem.rules.drain:
            require_known(name, problem.network.server, "The rule drain names the server")


class MinInstances(SpreadRule, FunctionRule):
    """Redundancy: instances in several servers, nodes or zones."""

    name = "min_instances"
    description = "Each position that runs the function does so in at least this many servers, nodes or zones."
    off = 1
    further_keys = ("spread",)
    must_run = True
    holds_in_emergency = False
    diagnosis_rank = 6

    def spread(self, problem: Problem, function: Function) -> Spread:
        """Return the function's own minimum."""
        return Spread(function.spread, function.min_instances)

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List each position, and each pooled function in use, that runs in too few places."""
        problem = measured.problem
        for slot, servers in measured.plan.hosts.items():
            function = problem.function_at(slot)
            if function.min_instances > 1:
                yield from self._too_few(problem, function, servers, "position", problem.label(slot))

        for name in dict.fromkeys(name for name, _ in measured.usage.pool_rate):
            servers = [server for pooled, server in measured.plan.pool_sizes if pooled == name]
            yield from self._too_few(problem, problem.function[name], servers, "function", name)

    def _too_few(
        self, problem: Problem, function: Function, servers: list[str], kind: str, name: str
    ) -> Iterator[Violation]:
        count = len({problem.network.server[server].domain(function.spread) for server in servers})
        if count < function.min_instances:
            places = function.spread if count == 1 else f"{function.spread}s"
            message = f"{name} runs on {count} {places}, below min_instances {function.min_instances}"
            yield Violation(self.name, kind, name, message, count, function.min_instances)

    def calls_for_standby(self, problem: Problem, previous: Plan, instance: Instance) -> bool:
        """Return whether the instance's position needs more than one."""
        return problem.function_at(instance.slot).min_instances > 1

    def could_reject(self, problem: Problem, service: Service, counts: Mapping[Quota, int]) -> bool:
        """Suspect the rule if one of the service's functions has it."""
        return any(function.min_instances > 1 for function in problem.chain(service))

    def rejection_reason(self, function: Function, spread: Spread) -> str:
        """Say that too few places may run the function, and advise a lower minimum."""
        return f"too few {spread.domain}s may run {function.id}: lower its min_instances"

    def remedy(self, available: int) -> str:
        """Advise the minimum that this many places allow."""
        return f"lower min_instances to {max(1, available)}"


class MaxInstances(QuotaRule, FunctionRule):
    """Licences: a limit on a function's instances over all services."""

    name = "max_instances"
    description = "The function has at most this many instances, over all services."
    off = None
    diagnosis_rank = 5

    def quota(self, problem: Problem, function: Function, server: str) -> Quota | None:
        """Return the function's licences, if they are limited."""
        if function.max_instances is None:
            return None
        return Quota(self.name, "function", function.id, function.max_instances)

    def describe(self, problem: Problem) -> str:
        """Name the rule with the functions whose licences are limited."""
        return f"the max_instances (licences) of {listed(self.function_ids(problem))}"


class MaxPerServer(QuotaRule, ProblemRule):
    """A limit on the instances that one server runs, and so on what its loss takes down."""

    name = "max_per_server"
    description = "No server runs more than this many instances."

    def quota(self, problem: Problem, function: Function, server: str) -> Quota | None:
        """Return the server's limit, if there is one."""
        most = problem.rules.max_per_server
        return None if most is None else Quota(self.name, "server", server, most)


class PinnedServices(HoldingRule, ProblemRule):
    """Services that are left where they run."""

    name = "pin"
    description = "These services keep every instance of the previous plan."
    participle = "pinned"
    release_verb = "unpin"
    diagnosis_rank = 10

    def held_services(self, problem: Problem) -> Collection[str]:
        """List the pinned services."""
        return problem.rules.pin

    def validate(self, problem: Problem) -> None:
        """Refuse a service that does not exist, and any pin beside `one_replica_per_path`."""
        for name in problem.rules.pin:
            require_known(name, problem.service, "The rule pin names the service")

        if problem.rules.pin and problem.one_replica_per_path:
            raise PlacementError("The rule pin does not support one_replica_per_path. Drop one of the two.")


class MaxMoves(MoveLimitRule, ProblemRule):
    """A limit on the moves of one plan."""

    name = "max_moves"
    description = "The plan moves at most this many instances."
    diagnosis_rank = 8

    def most_moves(self, problem: Problem) -> int | None:
        """Return the problem's limit."""
        return problem.rules.max_moves

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List the plan itself, if it moves too many instances."""
        most = self.most_moves(measured.problem)
        moves = count_moves(measured.plan, measured.previous)
        if most is not None and moves > most:
            message = f"the number of moves is {moves}, above max_moves {most}"
            yield Violation(self.name, "plan", "", message, moves, most)


class MaxSteps(ProblemRule):
    """A limit on the change list. Its length depends on the order of the steps, so `placement.limiting` keeps it."""

    name = "max_steps"
    description = "The change list has at most this many steps."
    diagnosis_rank = None  # No solver sees it.

    def refusal(self, problem: Problem, *, supported: bool) -> str:
        """Refuse the rule for every solver, since none knows the change list."""
        return "max_steps by itself. Drop it, or use place or recommend_for_problem, which keep it with any solver."

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List the plan itself, if it takes too many steps even without detours."""
        most = measured.problem.rules.max_steps
        steps = price_changes(measured.problem, ChangePrices(), measured.previous, measured.plan).steps
        if most is not None and steps > most:
            message = f"the number of steps is {steps}, above max_steps {most}"
            yield Violation(self.name, "plan", "", message, steps, most)


class Priority(ServiceRule):
    """Which services get scarce room. It changes only the cost of a plan, so no plan violates it."""

    name = "priority"
    description = "Not serving one of the service's demands costs this many times as much."
    off = 1
    diagnosis_rank = None


class Survive(SpreadRule, ProblemRule):
    """A fallback for the loss of any one server, node or zone."""

    name = "survive"
    description = "The plan has a fallback for the loss of any one server, node or zone."
    must_run = False
    needs_fallbacks = True
    diagnosis_rank = 11

    def spread(self, problem: Problem, function: Function) -> Spread:
        """Return two places under the rule: one to run in, and one to fall back on."""
        if problem.rules.survive is None:
            return Spread("server", 1)
        return Spread(problem.rules.survive, 2)

    def violations(self, measured: MeasuredPlan) -> Iterator[Violation]:
        """List the fallbacks that are missing, and whatever the others break."""
        # A fallback is judged by the whole checker, which imports this module.
        from placement.model.outages import fallback_violations

        return fallback_violations(measured.problem, measured.plan)

    def rejection_reason(self, function: Function, spread: Spread) -> str:
        """Say that the function has no place to fall back on."""
        return f"only one {spread.domain} may run {function.id}: add another, or drop survive"


# Violations are listed in this order.
ALL_RULES: tuple[Rule, ...] = (
    *CORE_RULES,
    Fill(),
    Drain(),
    MinInstances(),
    MaxInstances(),
    MaxPerServer(),
    PinnedServices(),
    MaxMoves(),
    MaxSteps(),
    Priority(),
    Survive(),
)
