"""A plan beside the one in force: what changes, why, and what is not served."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from pipelines.reports import evidence as evidence_report
from pipelines.reports.page import count, number, percent
from placement import (
    Instance,
    Plan,
    Problem,
    Result,
    Status,
    broken_rules,
    check,
    explain_moves,
    explain_rejections,
    left_alone,
    list_actions,
    shortfall,
)
from placement.explain.evidence import Evidence
from placement.model.checker import SLACK, route_violation
from placement.model.problem import without_survive
from placement.model.usage import Usage


class Move(NamedTuple):
    instance: Instance  # on its new server
    function: str
    from_server: str
    reason: str
    worth: float | None  # the cost that it saves; None where a rule or a limit demands it


class Changes:
    def __init__(
        self,
        problem: Problem,
        previous: Plan | None,
        result: Result,
        solver: str,
        policy: str | None = None,
        evidence: Evidence | None = None,
    ) -> None:
        self.problem = problem
        self.result = result
        self.solver = solver
        self.policy = policy
        self.evidence = evidence
        self.plan, self.assessment = result.solved()
        self.previous = previous or Plan()
        self.actions = list_actions(problem, self.previous, self.plan)
        if result.interrupted:  # What an unfinished search left out says nothing about the infrastructure.
            self.reasons = dict.fromkeys(self.plan.rejected, "the solver was interrupted before it found a route")
            self.shortfall = shortfall(problem, self.plan, with_shortages=False)
        else:
            self.reasons = explain_rejections(problem, self.plan, self.assessment)
            self.shortfall = shortfall(problem, self.plan)
        misfits = {route.demand: route_violation(problem, route) for route in self.previous.routes}
        self.lost = {demand: misfit for demand, misfit in misfits.items() if misfit}
        # The current plan, as it would stand under the rates that were planned for.
        self.unchanged = check(without_survive(problem), left_alone(problem, previous)) if previous else None
        self.broken = broken_rules(problem, previous) if previous else []

    @cached_property
    def moves(self) -> Mapping[Instance, Move]:
        """Each is explained by what chose it: a policy's expected cost, or the solver's objective."""
        found = (
            self.evidence.moves
            if self.policy and self.evidence
            else explain_moves(self.problem, self.previous, self.plan)
        )
        return {
            x.instance: Move(x.instance, self.problem.function_at(x.instance.slot).id, x.from_server, x.reason, x.worth)
            for x in found
        }

    @cached_property
    def counts(self) -> dict[str, int]:
        before, after = ({*plan.instances, *plan.pooled} for plan in (self.previous, self.plan))
        moved = len(self.moves)
        return {
            "moves": moved,
            "scale_ins": int(self.assessment.terms["migrations"]) - moved,
            "started": len(after - before) - moved,
            "stopped": len(before - after) - moved,
            "rerouted": sum(self.previous.route.get(route.demand, route) != route for route in self.plan.routes),
            "interruptions": sum(action.interrupts for action in self.actions),
            "instances": len(after),
        }

    @property
    def metrics(self) -> dict[str, Any]:
        result = self.result
        metrics = {
            **self.assessment.terms,
            "objective": result.objective,
            "status": str(result.status),
            "bound": result.bound,
            "gap": result.gap,
            "solve_seconds": result.seconds,
            **self.counts,
            "steps": len(self.actions),
            "unserved_rate": self.shortfall.rate,
            "unserved_share": self.shortfall.share,
        }
        if self.policy:
            metrics["policy"] = self.policy
        if self.shortfall.shortages:
            metrics["short_of"] = "; ".join(map(str, self.shortfall.shortages[:10]))
        return metrics | (evidence_report.metrics(self.evidence) if self.evidence else {})

    @property
    def details(self) -> dict[str, float | None]:
        """Figures that are named after the user's own servers, links and services."""
        risks = self.evidence.plan.risks if self.evidence else ()
        chances = {f"overload_chance/{risk.kind}/{risk.name}": risk.chance for risk in risks}
        return chances | {"move_worth/{}/{}/{}".format(*instance): move.worth for instance, move in self.moves.items()}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name."""
        rejected = [(name, reason, self.problem.demand[name].rate) for name, reason in self.reasons.items()]
        moves = [
            (x.instance.service, x.function, x.from_server, x.instance.server, x.reason, x.worth)
            for x in self.moves.values()
        ]
        return {
            "rejected.csv": pd.DataFrame(rejected, columns=["demand", "reason", "rate"]),
            "moves.csv": pd.DataFrame(
                moves, columns=["service", "function", "from_server", "server", "why", "worth"]
            ).fillna(""),
            **(evidence_report.tables(self.evidence) if self.evidence else {}),
        }

    @property
    def answer(self) -> str:
        sentences = [self._what_to_do()]
        if self.counts["interruptions"]:
            sentences.append(f"On the way, {count(self.counts['interruptions'], 'demand')} would be down for a while.")
        if self.reasons:
            cause = f": {self.shortfall.shortages[0]}" if self.shortfall.shortages else ""
            sentences.append(
                f"{number(self.shortfall.rate)} Mbit/s ({percent(self.shortfall.share, 1)}) is not served{cause}."
            )
        if self.actions and self.unchanged and (overloads := _overloaded(self.unchanged.usage)):
            sentences.append(f"Left as it is, the current plan would overload {overloads}.")
        if self.evidence:
            sentences.append(
                evidence_report.summary(self.evidence, changed=bool(self.actions), broken=bool(self.broken))
            )
        return " ".join(sentences)

    @property
    def quality(self) -> str:
        result = self.result
        interrupted = ", interrupted" if result.interrupted else ""
        if self.policy:
            return f"the choice of {self.policy}, found by {self.solver} in {result.seconds:.1f} s{interrupted}"
        text = f"objective {result.objective:,.6g} from {self.solver} in {result.seconds:.1f} s{interrupted}"
        if result.status is Status.OPTIMAL:
            return f"optimal: {text}"
        if result.bound is None:
            return f"feasible: {text}; no lower bound is known"
        return f"feasible: {text}; no plan is below {result.bound:,.6g} (gap {percent(result.gap, 1)})"

    def _what_to_do(self) -> str:
        counts = self.counts
        demands = len(self.problem.demand)
        served = "the one demand" if demands == 1 else f"all {demands:,} demands"
        if self.reasons:
            served = f"{len(self.plan.routes):,} of {count(demands, 'demand')}"
        verbs = {"move": counts["moves"], "start": counts["started"], "stop": counts["stopped"]}
        steps = [f"{verb} {count(amount, 'instance')}" for verb, amount in verbs.items() if amount]
        if counts["rerouted"]:
            steps.append(f"reroute {count(counts['rerouted'], 'demand')}")
        newly = len(self.plan.route.keys() - self.previous.route.keys())
        if newly and not steps:
            steps.append(f"route {count(newly, 'new demand')}")
        if not steps:
            return f"Nothing has to change: the current plan stays, and serves {served}."
        work = steps[0] if len(steps) == 1 else f"{', '.join(steps[:-1])} and {steps[-1]}"
        return f"To serve {served}, {work}."


def _overloaded(usage: Usage) -> str:
    kinds = {
        "server": usage.server_share.values(),
        "pool": usage.pool_share.values(),
        "link": usage.link_share.values(),
    }
    over = {kind: sum(share > 1 + SLACK for share in shares) for kind, shares in kinds.items()}
    return " and ".join(count(amount, kind) for kind, amount in over.items() if amount)
