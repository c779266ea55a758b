"""What some solvers can do beyond `solve`. Planning asks for these abilities, and never for a solver's class."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol, Self, runtime_checkable

from placement.model.network import Hop, Network
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.base import Result, Solver, Stop

if TYPE_CHECKING:
    from placement.solvers.baselines.scaling.knowledge import Knowledge
    from placement.solvers.search.expected import ExpectedCostResult
    from placement.solvers.search.uncertainty import Uncertainty


@runtime_checkable
class ScenarioSolver(Solver, Protocol):
    """A solver that can plan for many scenarios of the traffic at once."""

    def minimise_expected_cost(
        self, problem: Problem, previous: Plan | None, uncertainty: "Uncertainty", *, stop: Stop, seed: int = 0
    ) -> "ExpectedCostResult":
        """Find the plan with the least expected cost over the scenarios in `uncertainty`."""
        ...


@runtime_checkable
class LearningSolver(Solver, Protocol):
    """A solver that learns from the link loads that follow its plans.

    It is frozen like any other, so each method that learns returns a solver that knows more.
    """

    @property
    def knowledge(self) -> "Knowledge":
        """All that the solver has learned, in a form that can be saved."""
        ...

    def with_knowledge(self, knowledge: "Knowledge") -> Self:
        """Return the same solver, going on from what an earlier run has learned."""
        ...

    def decide(self, problem: Problem, previous: Plan | None, *, stop: Stop, seed: int = 0) -> tuple[Result, Self]:
        """Solve the problem, and return the result with the solver that awaits its measurements."""
        ...

    def measured(self, network: Network, loads: Mapping[Hop, float]) -> Self:
        """Return the solver that has seen these total link loads, in Mbit/s, after its last decision."""
        ...
