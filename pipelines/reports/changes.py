"""A plan beside the one in force: what changes, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import pandas as pd

from pipelines import terminal
from pipelines.reports.page import count, percent
from placement import Action, Plan, Problem, Result, Status, check, explain_rejections, list_actions
from placement.model.actions import Verb, moves
from placement.model.checker import SLACK, pool_can_run, route_misfit
from placement.model.usage import Usage


class Changes:
    def __init__(
        self, problem: Problem, previous: Plan | None, result: Result, solver: str, assumptions: Sequence[str]
    ) -> None:
        self.problem, self.result, self.solver, self.assumptions = problem, result, solver, assumptions
        self.plan, self.assessment = result.solved()
        self.previous = previous or Plan()
        self.actions = list_actions(problem, self.previous, self.plan)
        self.reasons = explain_rejections(problem, self.plan, self.assessment)
        misfits = {route.demand: route_misfit(problem, route) for route in self.previous.routes}
        self.lost = {demand: misfit for demand, misfit in misfits.items() if misfit}
        # The plan in force, as it would stand under the rates that were planned for.
        sizes = {site: size for site, size in self.previous.pool_sizes.items() if pool_can_run(problem, site)}
        kept = Plan.serving(problem, (route for route in self.previous.routes if route.demand not in self.lost), sizes)
        if sizes.keys() == kept.pool_sizes.keys():  # Left alone, no pool would grow.
            kept = replace(kept, pooled=tuple(item for item in self.previous.pooled if item.site in sizes))
        self.unchanged = check(problem, kept) if previous else None

    @cached_property
    def counts(self) -> dict[str, int]:
        before, after, moved = (
            {*self.previous.instances, *self.previous.pooled},
            {*self.plan.instances, *self.plan.pooled},
            len(moves(self.previous, self.plan)),
        )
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
    def answer(self) -> str:
        counts, demands = self.counts, len(self.problem.demand)
        served = (
            f"{len(self.plan.routes):,} of {count(demands, 'demand')}"
            if self.reasons
            else f"all {demands:,} demands"
            if demands != 1
            else "the one demand"
        )
        verbs = {"move": counts["moves"], "start": counts["started"], "stop": counts["stopped"]}
        steps = [f"{verb} {count(amount, 'instance')}" for verb, amount in verbs.items() if amount]
        steps += [f"reroute {count(counts['rerouted'], 'demand')}"] * bool(counts["rerouted"])
        if not steps:
            return f"Nothing has to change. The plan serves {served}."
        work = " and ".join(filter(None, [", ".join(steps[:-1]), steps[-1]]))
        overloads = _overloaded(self.unchanged.usage) if self.unchanged else ""
        outages = f" On the way, {count(counts['interruptions'], 'demand')} would be down for a while."
        return (
            f"To serve {served}, {work}."
            + outages * bool(counts["interruptions"])
            + (f" Left as it is, the plan in force would overload {overloads}." if overloads else "")
        )

    @property
    def quality(self) -> str:
        result = self.result
        text = f"objective {result.objective:,.6g} from {self.solver} in {result.seconds:.1f} s"
        text += ", interrupted" * result.interrupted
        if result.status is Status.OPTIMAL:
            return f"optimal: {text}"
        if result.bound is None:
            return f"feasible: {text}; no lower bound is known"
        return f"feasible: {text}; no plan is below {result.bound:,.6g} (gap {percent(result.gap, 1)})"

    @cached_property
    def action_table(self) -> pd.DataFrame:
        columns = [
            "step",
            "action",
            "service",
            "function",
            "from_server",
            "server",
            "demand",
            "route",
            "why",
            "interrupts",
        ]
        rows = [
            [item.step, str(item.action), item.service, item.function, item.from_server, item.server, item.demand,
             self._route(item), self._why(item), "yes" if item.interrupts else None]
            for item in self.actions
        ]  # fmt: skip
        return pd.DataFrame(rows, columns=columns).fillna("")

    def show(self) -> None:
        counts, terms, usage = self.counts, self.assessment.terms, self.assessment.usage
        moving = [f"{a.function} {a.from_server} → {a.server}" for a in self.actions if a.action is Verb.MIGRATE]
        broken = [f"step {action.step} interrupts {action.service}" for action in self.actions if action.interrupts]
        rows = {
            "Moves": _listing(count(counts["moves"], "instance"), moving),
            "Added": f"{count(counts['started'], 'instance')}; {counts['stopped']:,} stopped",
            "Rerouted": count(counts["rerouted"], "demand"),
            "Running": f"{count(counts['instances'], 'instance')}: {count(terms['replications'], 'replica')}, "
            f"{terms['cloud']:,} in the cloud",
            "Fullest link": _fullest({">".join(hop): share for hop, share in usage.link_share.items()}),
            "Fullest server": _fullest(usage.server_share),
            "Not served": _listing(
                count(len(self.reasons), "demand"), [f"{d}: {why}" for d, why in self.reasons.items()]
            ),
            "Lost": self.lost
            and _listing(f"{count(len(self.lost), 'previous route')}", [f"{d}: {why}" for d, why in self.lost.items()]),
            "Interruptions": broken and _listing(count(len(broken), "step"), broken),
            "Plan": f"checked, {self.quality}",
        }
        terminal.table(None, [(name, str(text)) for name, text in rows.items() if text])
        terminal.say(self.answer)

    def _route(self, action: Action) -> str | None:
        if action.route is None:
            return None
        route, service = action.route, self.problem.service[action.route.service]
        runs = groupby(zip(route.servers, service.chain, strict=True), itemgetter(0))
        hosts = ", ".join(f"{server} ({', '.join(name for _, name in own)})" for server, own in runs)
        ways = [" > ".join(route.walk)]
        if service.edges:
            legs = zip(service.edges, route.legs, strict=True)
            ways = [f"{edge.source or 'source'} to {edge.target or 'target'}: {' > '.join(leg)}" for edge, leg in legs]
        return "; ".join(ways) + (f" on {hosts}" if hosts else "")

    def _why(self, action: Action) -> str:
        if action.interrupts:
            return "taken down until there is room: no order was found that keeps every service up"
        if action.action is Verb.STOP:
            return f"its pool shrinks: {action.instance}" if action.instance else "carries nothing any more"
        if action.action is Verb.MIGRATE:
            return self._why_leave(action.from_server or "") or "makes room, or lowers the objective"
        if action.instance is not None:
            return f"its pool grows: {action.instance}"
        if action.demand is None:
            return "a further instance" if (action.service, action.position) in self.previous.hosts else "newly served"
        if action.demand in self.lost:
            return self.lost[action.demand]
        if action.route is None:
            return f"not served: {self.reasons.get(action.demand, 'it has changed service')}"
        if (old := self.previous.route.get(action.demand)) is None or self.unchanged is None:
            return "newly served"
        for hop in old.hops:
            if (share := self.unchanged.usage.link_share.get(hop, 0.0)) > 1 + SLACK:
                return f"link {hop[0]}>{hop[1]} would be at {percent(share)}"
        left = (self._why_leave(was) for was, now in zip(old.servers, action.route.servers, strict=True) if was != now)
        return next(filter(None, left), "makes room, or lowers the objective")

    def _why_leave(self, server: str) -> str | None:
        if server not in self.problem.network.server:
            return f"server {server} is gone"
        if self.unchanged and (share := self.unchanged.usage.server_share.get(server, 0.0)) > 1 + SLACK:
            return f"server {server} would be at {percent(share)}"
        return "leaves the cloud" if self.problem.network.server[server].cloud else None


def _overloaded(usage: Usage) -> str:
    kinds = {
        "server": usage.server_share.values(),
        "pool": usage.pool_share.values(),
        "link": usage.link_share.values(),
    }
    over = {kind: sum(share > 1 + SLACK for share in shares) for kind, shares in kinds.items()}
    return " and ".join(count(amount, kind) for kind, amount in over.items() if amount)


def _fullest(shares: Mapping[str, float]) -> str:
    name = max(shares, key=shares.__getitem__, default=None)
    return f"{name} at {percent(shares[name], 1)}" if name and shares[name] else "no limited one is in use"


def _listing(total: str, items: list[str], shown: int = 3) -> str:
    more = [f"and {len(items) - shown:,} more"] * (len(items) > shown)
    return "\n  ".join([total, *items[:shown], *more])
