"""The default policy, which plans for the least expected cost."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from placement.errors import PlacementError, require_amounts
from placement.limiting.selection import PlanMeasure
from placement.model.core_rules import MaxDelay, MaxProcessingDelay
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Schedule, Stage
from placement.planning.autoscaler import Autoscaler
from placement.planning.evaluator import Evaluator, expected_cost, overloaded_hour_price
from placement.planning.giving_way.promises import broken_promises
from placement.planning.loads import BLUR, Floats
from placement.planning.next_plan import hours_at_risk, markups, payback_hours, until_next_plan
from placement.planning.operating_cost import OperatingCost
from placement.planning.planner import Planner, Proposal, restrain_moves
from placement.planning.scenarios import WeightedScenarios
from placement.policies.levels import SafetyLevels
from placement.policies.memory import Memory
from placement.policies.steadiness import Steadiness
from placement.policies.undoing import without_unprofitable_changes
from placement.scheduling.scheduler import plan_schedule
from placement.scheduling.stages import has_working_replicas, obstacle_to_stages, plan_stages
from placement.simulation.holding import lacks_demands, without_doubts
from placement.simulation.observation import Observation, PolicyState, TrafficPolicy
from placement.solvers.base import Stop
from placement.solvers.protocols import ScenarioSolver
from placement.solvers.search.expected import Uncertainty

# A burst unlike any scenario can come anywhere. So a full server or link pays this share of an overloaded hour's price,
# and an emptier one less, which spreads the load where that is cheap.
_CROWDING = 0.01
_CROWDED_FROM = 0.3
_NOTCH = 3.0  # One notch multiplies the caution by this.


@dataclass(frozen=True, slots=True, kw_only=True)
class Lookahead(TrafficPolicy):
    """Plans for the least expected cost over the scenarios: hourly costs, moves, overload and forced moves.

    A `ScenarioSolver` minimises that cost itself. Any other solver is given rates at several levels of safety.
    There will be another plan, so later risks count only in part, and a change that can wait for that plan does.
    A plan for a day or more remembers the last week's changes, and does not take them back without a reason.
    With the routes fixed, each pool then gets its cheapest count for each step.

    Attributes:
        caution: Multiplies the expected cost of overloads. Higher is safer and dearer.
        payback: The hours over which a plan's costs and risks are counted. None is a day, or longer if moves are dear.
        replicas_by_hour: Whether the services' own replicas run only in the hours that need them, where that pays.
    """

    makes_schedules: ClassVar[bool] = True
    caution: float = 1.0
    payback: float | None = None
    replicas_by_hour: bool = True
    _memory: Memory = field(default_factory=Memory, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not (self.caution >= 0 and (self.payback is None or self.payback > 0)):
            raise PlacementError(f"{self} cannot plan. Give a caution of 0 or more, and a payback above 0.")
        require_amounts("The lookahead policy", caution=self.caution, payback=self.payback or 0.0)

    @property
    def hours_ahead(self) -> float:
        """The hours over which the expected cost and the risks of its plan are reported, at the default costs."""
        return self.payback or 24.0

    def hours_counted(self, planner: Planner) -> float:
        """Return the `payback`, or the one that follows from the planner's costs and period."""
        return self.payback or payback_hours(planner)

    def plan_cost(self, proposal: Proposal, observation: Observation, planner: Planner) -> PlanMeasure:
        """Return the expected cost of changing to a plan."""
        scenarios = observation.scenarios(planner.step_hours, self.hours_counted(planner))
        current = observation.plan
        return lambda plan: expected_cost(planner, scenarios, current, plan).weighted_total(caution=self.caution)

    def propose(self, observation: Observation, planner: Planner) -> Proposal | None:
        """Propose the plan with the least expected cost, at each planning time."""
        if not observation.scheduled or planner.routes_stand:
            return None
        return self._memory.without_reversals(self._least_cost(observation, planner), observation, planner)

    def within_limits(self, proposal: Proposal, observation: Observation, planner: Planner) -> Proposal:
        """Cut the proposal down to the steps that have a point and keep the limits, and remember those."""
        limited = self._steady_within_limits(proposal, observation, planner)
        self._memory.note(limited.plan, observation, planner)
        return limited

    def schedule(self, observation: Observation, planner: Planner, plan: Plan) -> Schedule | None:
        """Plan each pool's count for each step of the forecast. Without scenarios, the plan's own counts stay."""
        if observation.draw_scenarios is None or not plan.pooled:
            return None
        scenarios = observation.draw_scenarios()
        return plan_schedule(
            planner,
            plan,
            scenarios,
            observation.underway,
            caution=self.caution,
            changeover=observation.changeover(plan),
            autoscaler=observation.autoscaler,
            forbidden=without_doubts(observation.forbidden),  # The scenarios have the usual traffic already.
        )

    def stages(self, observation: Observation, planner: Planner, plan: Plan) -> tuple[Stage, ...]:
        """Start the services' own replicas for the busy hours, and stop them after those."""
        if not (self.replicas_by_hour and observation.draw_scenarios and has_working_replicas(plan)):
            return ()
        if obstacle_to_stages(planner, observation.forbidden):
            return ()
        return plan_stages(planner, observation.plan, plan, observation.draw_scenarios(), caution=self.caution)

    def knobs(self, notches: float, tuned: Autoscaler | None) -> Mapping[str, float]:
        """Return a higher or a lower `caution`."""
        return {"caution": self.caution * _NOTCH**notches}

    def remember(self) -> PolicyState:
        """Return the changes of the last week."""
        return PolicyState(changes=self._memory.changes)

    def recall(self, state: PolicyState) -> None:
        """Go on with the changes that earlier runs made."""
        self._memory.changes = state.changes

    def _least_cost(self, observation: Observation, planner: Planner) -> Proposal:
        """Propose the plan with the least expected cost, whatever was changed before."""
        current = observation.plan
        scenarios = observation.scenarios(planner.step_hours, self.hours_counted(planner))
        traffic = observation.forecasts.mean[:, -1, : planner.period]

        # Limits and rules hold at the rates that are planned for. Above them, overload only has a price.
        promises_room = planner.rules.fill < 1 or planner.rules.survive or planner.moves == "needed"
        if not promises_room:
            proposal = self._plan_for(scenarios.mean, planner, scenarios, current, traffic)
            if not _is_ever_too_slow(planner, proposal, current, traffic):
                return proposal
        return self._plan_for(traffic.max(axis=1), planner, scenarios, current, traffic)

    def _steady_within_limits(self, proposal: Proposal, observation: Observation, planner: Planner) -> Proposal:
        """Leave out the steps that a schedule makes pointless, and then cut the proposal down to the limits."""
        current = observation.plan
        drawn = observation.draw_scenarios() if observation.draw_scenarios and proposal.plan.pooled else None
        if current is None or proposal.plan == current or drawn is None or lacks_demands(drawn.findings):
            return TrafficPolicy.within_limits(self, proposal, observation, planner)

        scenarios = observation.scenarios(planner.step_hours, self.hours_counted(planner))
        steadiness = Steadiness(planner, observation, current, scenarios, self.schedule, self.caution)
        limited = TrafficPolicy.within_limits(self, steadiness.steadiest(proposal), observation, planner)
        return steadiness.or_current(limited)

    def _plan_for(
        self, rates: Floats, planner: Planner, scenarios: WeightedScenarios, current: Plan | None, traffic: Floats
    ) -> Proposal:
        """Propose a plan that keeps the limits and rules at these rates, as far as the forecast `traffic` allows."""
        if not isinstance(planner.solver, ScenarioSolver):
            return SafetyLevels(planner, scenarios, current, self.caution).cheapest(rates, traffic)

        def solve(problem: Problem, stop: Stop) -> Proposal:
            return self._cheapest(problem, planner.within(stop), scenarios, current)

        return planner.serve(planner.problem(rates, hours=scenarios.span), current, solve, traffic)

    def _cheapest(
        self, problem: Problem, planner: Planner, scenarios: WeightedScenarios, current: Plan | None
    ) -> Proposal:
        """Propose the plan with the least expected cost under the problem's rules."""
        problem, kept = restrain_moves(problem, current, planner.moves)
        if kept:
            return kept
        uncertainty = self._uncertainty(planner, scenarios)
        found = planner.minimise_expected_cost(problem, current, uncertainty, *markups(planner))
        proposal = Proposal(found.problem, found.result)

        if problem.rules.survive and proposal.plan.rejected:  # That search gives no thought to room for fallbacks.
            roomy = Proposal(problem, planner.solve(problem, current))
            proposal = min(proposal, roomy, key=lambda rival: len(rival.plan.rejected))
        if current is None:
            return proposal
        proposal = self._without_what_can_wait(planner, scenarios, current, proposal)
        if self._change_pays(planner, scenarios, current, proposal.plan):
            return proposal
        return Proposal.keeping(problem, current) or proposal

    def _uncertainty(self, planner: Planner, scenarios: WeightedScenarios) -> Uncertainty:
        """Give the solver the scenarios, with the prices of what can go wrong in them."""
        server_hour = self.caution * overloaded_hour_price(planner)
        return Uncertainty(
            scenarios.rates,
            hours_at_risk(planner, scenarios),
            overload=self.caution * planner.costs.overload,
            server_hour=server_hour,
            ramp=(1 - BLUR, 1 + BLUR),
            crowding=_CROWDING * server_hour,
            crowding_from=_CROWDED_FROM,
        )

    def _without_what_can_wait(
        self, planner: Planner, scenarios: WeightedScenarios, current: Plan, proposal: Proposal
    ) -> Proposal:
        """Leave to the next plan each service's changes that do not earn their share of their price before then.

        They will cost the same then, and more will be known. If the rest breaks a limit or a rule, nothing waits.
        """
        if proposal.problem.pools or proposal.plan.routes == current.routes:
            return proposal
        soon = until_next_plan(planner, scenarios)

        def weigh(cost: OperatingCost) -> float:
            return cost.weighted_total(caution=self.caution, move_markup=soon.span / scenarios.span)

        unchanged = left_alone(planner.rows.problem, current)
        urgent = without_unprofitable_changes(Evaluator(planner, soon, current, {}), unchanged, proposal.plan, weigh)
        if urgent is proposal.plan or len(urgent.rejected) > len(proposal.plan.rejected):
            return proposal
        return Proposal.checked(proposal.problem, urgent, current) or proposal

    def _change_pays(self, planner: Planner, scenarios: WeightedScenarios, current: Plan, plan: Plan) -> bool:
        """Say whether the plan is cheaper than changing nothing, by the evaluator's own account.

        The solver also prices crowding, and approximates what is lost. A change must pay without either.
        """
        if plan == current:
            return True
        new = expected_cost(planner, scenarios, current, plan)
        old = expected_cost(planner, scenarios, current, left_alone(planner.rows.problem, current))
        return new.weighted_total(caution=self.caution) < old.weighted_total(caution=self.caution)


def _is_ever_too_slow(planner: Planner, proposal: Proposal, current: Plan | None, traffic: Floats) -> bool:
    """Say whether the plan breaks a limit on delay that it has promised, in some step of the traffic."""
    limits = {rule.name for rule in proposal.problem.rules_in_use if isinstance(rule, MaxDelay | MaxProcessingDelay)}

    def is_too_slow(rates: Floats) -> bool:
        broken = broken_promises(planner.problem(rates), proposal.plan, current)
        return any(violation.rule in limits for violation in broken)

    return bool(limits) and is_too_slow(traffic.max(axis=1)) and any(map(is_too_slow, traffic.T))
