"""A checked plan, with the problem that it keeps."""

from dataclasses import dataclass

from placement.errors import PlacementError
from placement.model.checker import check
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.solvers.balancing.completion import with_spares_and_fallbacks
from placement.solvers.balancing.layer import needs_balancing
from placement.solvers.base import Result, Status
from placement.solvers.survival import add_fallbacks


@dataclass(frozen=True, slots=True)
class Proposal:
    """A checked plan, with the problem whose limits and rules it keeps.

    Attributes:
        problem: The infrastructure at the rates that were planned for.
        result: The plan and its assessment.
        notices: What the user should know about how it was made.
        goal: The plan that would have been proposed, if limits on the change list have led to another.
    """

    problem: Problem
    result: Result
    notices: tuple[str, ...] = ()
    goal: Plan | None = None

    @property
    def plan(self) -> Plan:
        """The proposed plan."""
        return self.result.solved()[0]

    @classmethod
    def checked(cls, problem: Problem, plan: Plan, previous: Plan | None) -> "Proposal | None":
        """Propose a plan that no solver made, or return None if the checker does not pass it.

        Under the rule `survive`, the plan is given fallbacks.
        """
        survive = problem.rules.survive
        try:
            assessment = check(without_survive(problem) if survive else problem, plan, previous)
        except PlacementError:
            return None
        if not assessment.valid:
            return None

        result = Result(Status.FEASIBLE, plan, assessment, None, 0.0)
        if survive:
            cover = with_spares_and_fallbacks if needs_balancing(problem) else None
            result = add_fallbacks(problem, previous, result, cover)
        proposal = cls(problem, result)
        return proposal if set(proposal.plan.routes) == set(plan.routes) else None

    @classmethod
    def keeping(cls, problem: Problem, plan: Plan) -> "Proposal | None":
        """Propose to change nothing, or return None if that breaks a limit or leaves a demand unserved."""
        return None if plan.rejected else cls.checked(problem, plan, plan)
