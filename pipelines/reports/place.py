"""What `place` tells its user: on the terminal, in its figures and tables, and on its page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.evidence import describe_at_risk, evidence_metrics, evidence_sections, evidence_tables
from pipelines.reports.network_map import lay_out, load_map
from pipelines.reports.page import PageTable, Section
from placement import COST_TERMS, Advice, Assessment, Outcome, PoolChange, Route, Status, Verdict, describe_oversized
from placement.wording import count, number, percent

_MOST_ON_PAGE = 10  # items of a list that is not the whole story
_MOST_ON_TERMINAL = 3
_NOTABLE_CHANCE = 0.01


@dataclass(frozen=True)
class PlaceReport:
    """Presents advice and the verdict on it, with the names of the solver and of the policy that made it."""

    advice: Advice
    verdict: Verdict
    solver: str
    policy: str | None

    @property
    def metrics(self) -> dict[str, Any]:
        """The figures of `metrics.json`."""
        advice = self.advice
        result = advice.result
        metrics = {
            "outcome": str(self.verdict.outcome),
            "changes_proposed": int(self.verdict.changes_proposed),
            "traffic_at_risk": int(self.verdict.outcome is Outcome.TRAFFIC_AT_RISK),
            **advice.assessment.terms,
            "objective": result.objective,
            "status": str(result.status),
            "bound": result.bound,
            "gap": result.gap,
            "solve_seconds": result.seconds,
            **advice.counts._asdict(),
            "steps": len(advice.actions),
            "rules_unmet": len(advice.unmet_rules),
            "unserved_rate": advice.shortfall.rate,
            "unserved_share": advice.shortfall.share,
        }
        if self.policy:
            metrics["policy"] = self.policy
        if advice.oversized:
            metrics["too_large"] = describe_oversized(advice.oversized)
        if advice.shortfall.shortages:
            metrics["short_of"] = "; ".join(map(str, advice.shortfall.shortages[:_MOST_ON_PAGE]))
        if advice.evidence:
            metrics |= evidence_metrics(advice.evidence)
        metrics["expires"] = advice.expires.isoformat() if advice.expires else None
        return metrics

    @property
    def details(self) -> dict[str, float | None]:
        """The figures that are named after the user's own servers, links and services."""
        details: dict[str, float | None] = {}
        for risk in self.advice.risks:
            details[f"overload_chance/{risk.kind}/{risk.name}"] = risk.chance
        for move in self.advice.moves:
            service, position, server = move.instance
            details[f"move_worth/{service}/{position}/{server}"] = move.worth
        return details

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables for spreadsheets, by file name."""
        advice = self.advice
        tables = {
            "actions.csv": advice.to_frame(),
            "rejected.csv": advice.rejections_frame(),
            "moves.csv": advice.moves_frame().fillna(""),
        }
        if advice.pools:
            tables["pools.csv"] = advice.pools_frame().round(6).fillna("")
        if advice.evidence:
            tables |= evidence_tables(advice, advice.evidence)
        return tables

    @property
    def quality(self) -> str:
        """How the solver ended, and how good its plan is known to be."""
        result = self.advice.result
        interrupted = ", interrupted" if result.interrupted else ""
        if self.policy:
            return f"the choice of {self.policy}, found by {self.solver} in {result.seconds:.1f} s{interrupted}"
        text = f"objective {result.objective:,.6g} from {self.solver} in {result.seconds:.1f} s{interrupted}"
        if result.status is Status.OPTIMAL:
            return f"optimal: {text}"
        if result.bound is None:
            return f"feasible: {text}; no lower bound is known"
        return f"feasible: {text}; no plan is below {result.bound:,.6g} (gap {percent(result.gap, 1)})"

    def show(self) -> None:
        """Print the summary, and then what changes, how full things are and what is wrong."""
        rows = {**_change_rows(self.advice), **_trouble_rows(self.advice), "Plan": f"checked, {self.quality}"}
        terminal.say()
        terminal.say(self.verdict.summary, "bold")
        terminal.table(None, list(rows.items()))

    def write_page(self, path: Path, assumptions: Sequence[str], further: Sequence[Section]) -> None:
        """Write the page. The `further` sections stand near its end."""
        advice = self.advice
        lost = PageTable(("Demand", "Why"), list(advice.lost_routes.items()), 2, "actions.csv")
        sections = [
            Section("What was assumed", items=assumptions),
            _not_served_section(advice),
            _moves_section(advice),
            _pools_section(advice),
            *(evidence_sections(advice.evidence) if advice.evidence else ()),
            Section(
                "Where the current plan would fall short",
                "At the rates planned for.",
                items=_first(advice.broken_rules, _MOST_ON_PAGE),
            ),
            _maps_section(advice),
            _steps_section(advice),
            Section(
                "Interruptions",
                "No order was found that avoids these.",
                items=_first(_interruptions(advice), page.MAX_ROWS),
            ),
            Section("Routes of the current plan that are lost", table=lost),
            _bottlenecks_section(advice),
            _routes_section(advice),
            *further,
            self._quality_section(),
        ]
        page.write(path, "Placement plan", self.verdict.summary, _headline_figures(advice), sections)

    def _quality_section(self) -> Section:
        text = f"It passed the checker, and is {self.quality}."
        if self.policy:  # It was chosen by its expected cost, and not by the objective's terms.
            return Section("How good the plan is", items=[text])
        priced = {term.name for term in COST_TERMS if term.is_priced}
        weight = self.advice.problem.weight
        rows = [
            (term, number(amount), number(weight(term)))
            for term, amount in self.advice.assessment.terms.items()
            if weight(term) and (amount or term not in priced)
        ]
        return Section("How good the plan is", text, table=PageTable(("Term", "Value", "Weight"), rows))


def _change_rows(advice: Advice) -> dict[str, str]:
    """Return the terminal's rows on what changes and how full things are, by label."""
    counts = advice.counts
    terms = advice.assessment.terms
    usage = advice.assessment.usage
    link_shares = {">".join(hop): share for hop, share in usage.link_share.items()}
    replicas = count(terms["replications"], "replica")
    moves = [advice.describe_move(move) for move in advice.moves]
    if pooled_moves := counts.moves - len(moves):
        moves.insert(0, f"{pooled_moves:,} in pools, each a start on one server and a stop on another")
    rows = {
        "Moves": _listing(count(counts.moves, "instance"), moves),
        "Added": f"{count(counts.started, 'instance')}; {counts.stopped:,} stopped",
        "Rerouted": count(counts.rerouted, "demand"),
        "Running": f"{count(counts.instances, 'instance')}: {replicas}, {terms['cloud']:,} in the cloud",
        "Fullest link": _describe_fullest(advice, link_shares),
        "Fullest server": _describe_fullest(advice, usage.server_share),
    }
    if advice.plan.pooled:
        rows["Fullest pool"] = _describe_fullest(advice, {pool.name: pool.load for pool in advice.pools})
    if changed := [pool for pool in advice.pools if pool.before != pool.after]:
        lines = [f"{pool.name}: {_describe_servers(pool)}" for pool in changed]
        rows["Pools changed"] = _listing(f"{len(changed):,} of {len(advice.pools):,}", lines)
    if split := {name: routes for name, routes in advice.plan.routes_of.items() if len(routes) > 1}:
        lines = [f"{name}: {', '.join(map(_describe_share, routes))}" for name, routes in split.items()]
        rows["Split"] = _listing(count(len(split), "demand"), lines)
    return rows


def _describe_servers(pool: PoolChange) -> str:
    """Write a pool's number of instances on each server, as in "3 on a1, 2 → 4 on a2"."""
    parts = []
    for server in sorted({*pool.before, *pool.after}):
        before = pool.before.get(server, 0)
        after = pool.after.get(server, 0)
        parts.append(f"{after:,} on {server}" if before == after else f"{before:,} → {after:,} on {server}")
    return ", ".join(parts)


def _describe_share(route: Route) -> str:
    """Write a route's share and its servers, as in "25% via a1 > a2"."""
    return f"{percent(route.share)} via {' > '.join(route.servers or route.walk)}"


def _trouble_rows(advice: Advice) -> dict[str, str]:
    """Return the terminal's rows on what is not served, at risk or interrupted, by label."""
    rows = {"Not served": count(len(advice.rejections), "demand")}
    if advice.rejections:
        reasons = [f"{demand}: {why}" for demand, why in advice.rejections.items()]
        rows["Not served"] = _listing(f"{rows['Not served']}: {advice.shortfall}", reasons)
    if shortages := advice.shortfall.shortages:
        rows["Short"] = _listing(count(len(shortages), "shortage"), list(map(str, shortages)))
    if advice.evidence:
        notable = [risk for risk in advice.risks if risk.chance >= _NOTABLE_CHANCE]
        chances = [f"{risk.kind} {risk.name}: {percent(risk.chance)} chance of overload" for risk in notable]
        rows["At risk"] = _listing(f"{describe_at_risk(advice.evidence.plan)}, on average", chances)
    if advice.lost_routes:
        causes = [f"{demand}: {why}" for demand, why in advice.lost_routes.items()]
        rows["Lost"] = _listing(count(len(causes), "previous route"), causes)
    if interruptions := _interruptions(advice):
        rows["Interruptions"] = _listing(count(len(interruptions), "step"), interruptions)
    return rows


def _headline_figures(advice: Advice) -> list[tuple[str, str]]:
    terms = advice.assessment.terms
    figures = [
        ("Demands served", f"{len(advice.plan.routes_of):,} of {len(advice.problem.demand):,}"),
        ("Instances moved", f"{advice.counts.moves:,}"),
        ("Replicas", f"{terms['replications']:,}"),
        ("In the cloud", f"{terms['cloud']:,}"),
    ]
    if advice.evidence:
        saving = advice.evidence.saving
        figures.append(("Expected saving", number(None if saving is None else round(saving, 3))))
        figures.append(("Mbit/s at risk", number(round(advice.evidence.plan.total_at_risk, 3))))
    if advice.result.gap is not None and not advice.by_policy:
        figures.append(("Gap to the bound", percent(advice.result.gap, 1)))
    return figures


def _not_served_section(advice: Advice) -> Section:
    rows = [(name, why, number(advice.problem.demand[name].rate)) for name, why in advice.rejections.items()]
    return Section(
        "Not served",
        f"{advice.shortfall}, at the rates planned for.",
        table=PageTable(("Demand", "Why", "Mbit/s"), rows, 2, "rejected.csv"),
        items=_first(list(map(str, advice.shortfall.shortages)), _MOST_ON_PAGE),
    )


def _moves_section(advice: Advice) -> Section:
    rows = []
    for move in advice.moves:
        way = f"{move.from_server} → {move.instance.server}"
        saving = "needed" if move.worth is None else number(round(move.worth, 3))
        rows.append((move.instance.service, advice.function_of(move), way, move.reason, saving))
    saved = "expected cost, before its own price" if advice.by_policy else "objective"
    return Section(
        "Moves",
        f"A move's worth is what it saves of the {saved}, with all the other changes in place.",
        table=PageTable(("Service", "Function", "Move", "Why", "Worth"), rows, 4, "moves.csv"),
    )


def _maps_section(advice: Advice) -> Section:
    network = advice.problem.network
    places = lay_out(network)
    states = {"Before: the current plan": advice.unchanged, "After: the new plan": advice.assessment}
    charts = [load_map(title, network, places, state.usage) for title, state in states.items() if state]
    text = f"{_describe_rates(advice)} A link shows its fuller direction, and a node its fullest server."
    if len(places) < len(network.nodes):
        text += " The cloud is not drawn."
    return Section("Load", text, charts)


def _steps_section(advice: Advice) -> Section:
    rows = []
    for step in advice.to_frame().itertuples():
        what = step.demand or step.function or step.service
        where = step.route or " → ".join(filter(None, (step.from_server, step.server)))
        rows.append((str(step.step), str(step.group), step.action, what, where, step.why))
    return Section(
        "What changes, and why",
        "In this order, no step takes a link, server or pool over capacity at the rates planned for. "
        "The steps of one group can run at once.",
        table=PageTable(("Step", "Group", "Action", "What", "Where", "Why"), rows, 6, "actions.csv"),
    )


def _bottlenecks_section(advice: Advice) -> Section:
    after = _shares_by_name(advice, advice.assessment)
    before = _shares_by_name(advice, advice.unchanged) if advice.unchanged else None
    fullest = sorted((name for name in after if after[name]), key=after.__getitem__, reverse=True)
    rows = [
        (name, percent(None if before is None else before.get(name, 0.0), 1), percent(after[name], 1))
        for name in fullest[:_MOST_ON_PAGE]
    ]
    table = PageTable(("Fullest in the new plan", "Before", "After"), rows)
    return Section("Bottlenecks", _describe_rates(advice), table=table)


def _pools_section(advice: Advice) -> Section:
    """List each pool's instances, load and risk. Those that change come first, since the page may not show all."""
    rows = []
    for pool in sorted(advice.pools, key=lambda pool: pool.before == pool.after):
        sizes = [f"{sum(counts.values()):,}" for counts in (pool.before, pool.after)]
        risk = (percent(pool.risk.share), percent(pool.risk.chance, 1)) if pool.risk else ("n/a", "n/a")
        rows.append((pool.name, _describe_servers(pool), *sizes, percent(pool.load), *risk))
    header = (
        "Pool",
        "On which servers",
        "Instances before",
        "After",
        "Load",
        "In its worst step",
        "Chance of overload",
    )
    text = "All instances of a pool share its traffic evenly. Load is that of the new plan, at the rates planned for."
    if advice.counts.moves > len(advice.moves):
        text += " A function's start on one server and its stop on another count as one move."
    return Section("Pools", text, table=PageTable(header, rows, 2, "pools.csv"))


def _routes_section(advice: Advice) -> Section:
    """List the routes, with those of split and rerouted demands first, since the page may not show all."""
    split = {name for name, routes in advice.plan.routes_of.items() if len(routes) > 1}
    notable = split.union(advice.rerouted)
    routes = sorted(advice.routes_frame().itertuples(), key=lambda route: route.demand not in notable)
    rows = []
    for route in routes:
        shares = percent(route.share_before, 1), percent(route.share, 1)
        rows.append((route.demand, route.service, route.servers, route.path, *shares, number(route.rate)))
    header = ("Demand", "Service", "Servers or sites", "Path", "Share before", "After", "Mbit/s")
    text = "The routes of the new plan, each with its share of its demand at the rates planned for."
    return Section("Routes", text, table=PageTable(header, rows, 4, "routes.csv"))


def _interruptions(advice: Advice) -> list[str]:
    """Describe each step that takes a demand down, or a function below its fewest instances."""
    lines = []
    for action in advice.actions:
        if action.interrupts:
            lines.append(f"Step {action.step} interrupts {action.service} ({action.demand}).")
        elif action.below_minimum:
            lines.append(
                f"Step {action.step} takes {action.function} of {action.service} below its minimum number of instances."
            )
    return lines


def _shares_by_name(advice: Advice, assessment: Assessment) -> dict[str, float]:
    """Return the share in use of each link, server and site-wide pool, by names such as "link a>b"."""
    links = {f"link {source}>{target}": share for (source, target), share in assessment.usage.link_share.items()}
    servers = {f"server {name}": share for name, share in assessment.usage.server_share.items()}
    pools = {
        f"pool {function} at {site}": share
        for (function, site), share in assessment.usage.pool_share.items()
        if function in advice.problem.site_pools
    }
    return links | servers | pools


def _describe_rates(advice: Advice) -> str:
    """Say which traffic the loads are for."""
    total = sum(demand.rate for demand in advice.problem.demand.values())
    text = f"At the rates planned for: {number(total)} Mbit/s in all."
    if advice.by_policy:
        text += " Traffic can rise above them: see Chance of overload for each one's worst step."
    return text


def _describe_fullest(advice: Advice, shares: Mapping[str, float]) -> str:
    """Name the fullest of these links, servers or pools, with its share in use."""
    name = max(shares, key=shares.__getitem__, default=None)
    if not name or not shares[name]:
        return "no limited one is in use"
    text = f"{name} at {percent(shares[name], 1)}"
    if advice.by_policy:  # Its rates are typical ones, and no peak.
        for risk in advice.risks:
            if risk.name == name and risk.share > shares[name]:
                return f"{text} at the rates planned for, and {percent(risk.share)} in its worst step"
    return text


def _listing(total: str, items: Sequence[str]) -> str:
    """Put the first few items on indented lines under their total."""
    return "\n  ".join([total, *_first(items, _MOST_ON_TERMINAL)])


def _first(items: Sequence[str], most: int) -> list[str]:
    """Return the first items, and then a line that says how many are left out."""
    if len(items) <= most:
        return list(items)
    return [*items[:most], f"and {len(items) - most:,} more"]
