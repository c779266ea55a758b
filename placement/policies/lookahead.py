"""Planning for the least expected cost."""

from dataclasses import dataclass

from placement.errors import PlacementError
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.planning.evaluator import expected_cost, server_hour_price, weighed
from placement.planning.loads import BLUR, Floats
from placement.planning.planner import Planner, restrain_moves
from placement.planning.proposal import Proposal
from placement.planning.scenarios import WeightedScenarios
from placement.policies.levels import Levels
from placement.reading.names import counted, listed
from placement.simulation.recording import Observation, TrafficPolicy
from placement.solvers.base import uninterrupted
from placement.solvers.search.expected import Uncertainty

# A move has to gain this many times its price, since gains are estimates and moves get undone. At 4, and the default
# costs, it would never pay to leave the cloud.
_MOVE_MARKUP = 3.5
# A burst unlike any case can come anywhere. So a full server or link pays this share of an overloaded hour's price,
# and an emptier one less, which spreads the load where that is cheap.
_CROWDING = 0.01
_CROWDED_FROM = 0.3


@dataclass(frozen=True, slots=True, kw_only=True)
class Lookahead(TrafficPolicy):
    """The plan with the least expected cost over the scenarios: hourly costs, moves, overload and forced moves.

    The search minimises that itself. Any other solver is given rates at several levels of safety.
    """

    caution: float = 1.0  # multiplies the expected cost of overloads: higher is safer and dearer
    payback: float = 24.0  # hours over which a plan's costs and risks are counted

    def __post_init__(self) -> None:
        if not (self.caution >= 0 and self.payback > 0):
            raise PlacementError(f"{self} cannot plan. Give a caution of 0 or more, and a payback above 0.")

    @property
    def hours_ahead(self) -> float:
        return self.payback

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        if not observation.scheduled:
            return None
        cases = observation.cases(planner.step_hours, self.payback)
        rates = _firm_rates(observation, planner, cases)
        if (search := planner.search) is None:
            return Levels(planner, cases, observation.plan, self.caution).cheapest(rates)
        current_plan = observation.plan
        problem, kept = restrain_moves(planner.problem(rates, hours=cases.span), current_plan, planner.moves)
        if kept:
            return kept
        stop = planner.stop_from(current_plan)
        found = search.minimise_expected_cost(
            problem, current_plan, self._uncertainty(planner, cases), stop=stop, seed=planner.seed
        )
        proposal = Proposal(found.problem, uninterrupted(found.result), _notices(found.lowered))
        if current_plan is None or self._gains(planner, cases, current_plan, proposal.plan):
            return proposal
        return Proposal.keeping(problem, current_plan) or proposal

    def _uncertainty(self, planner: Planner, cases: WeightedScenarios) -> Uncertainty:
        server_hour = self.caution * server_hour_price(planner)
        return Uncertainty(
            cases.rates,
            cases.hours,
            overload=self.caution * planner.costs.overload,
            server_hour=server_hour,
            move=_MOVE_MARKUP * planner.costs.planned_move,
            ramp=(1 - BLUR, 1 + BLUR),
            crowding=_CROWDING * server_hour,
            crowding_from=_CROWDED_FROM,
        )

    def _gains(self, planner: Planner, cases: WeightedScenarios, current_plan: Plan, plan: Plan) -> bool:
        """The search also prices crowding, and approximates what is lost. A change must pay without either."""
        if plan == current_plan:
            return True
        plans = plan, left_alone(planner.rows.problem, current_plan)
        new, old = (weighed(expected_cost(planner, cases, current_plan, each), caution=self.caution) for each in plans)
        return new < old


def _notices(lowered: tuple[str, ...]) -> tuple[str, ...]:
    if not lowered:
        return ()
    return (
        "Not all of the traffic fits within the capacities and rules. It is served all the same, and the problem holds "
        f"lower rates for {counted(len(lowered), 'demand')}: {listed(lowered)}.",
    )


def _firm_rates(observation: Observation, planner: Planner, cases: WeightedScenarios) -> Floats:
    """Those at which capacities, delay limits and rules must hold. Above them, an overload only has its price."""
    if planner.rules.fill < 1 or planner.moves == "needed":
        return observation.outlook.mean[:, -1, : planner.period].max(axis=1)
    return cases.mean
