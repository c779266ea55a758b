"""Print a plan for a person at a terminal: the result first, then its first steps, and then the figures."""

from collections.abc import Sequence

from pipelines import terminal
from pipelines.reports.place.evidence import describe_at_risk
from pipelines.reports.place.loads import describe_fullest
from pipelines.reports.place.phrases import describe_servers, first, interruptions
from pipelines.reports.place.steps import WHEN, page_steps
from placement import NOTABLE_CHANCE, Advice, Route, Verdict
from placement.wording import count, money, percent

_MOST_STEPS = 5
_MOST_ITEMS = 3


def show(advice: Advice, verdict: Verdict, quality: str) -> None:
    """Print the verdict, the first steps, how full things are, what is wrong, and the `quality` of the plan."""
    terminal.say()
    terminal.say(verdict.headline, "bold")
    for sentence in verdict.sentences[1:]:
        terminal.say(sentence)
    _show_steps(advice)
    rows = {**_change_rows(advice), **_trouble_rows(advice), "Plan": f"checked, {quality}"}
    terminal.table(None, list(rows.items()))


def _show_steps(advice: Advice) -> None:
    steps = page_steps(advice)
    if not steps:
        return
    total = f", at a cost of {money(sum(advice.step_prices), advice.currency)}" if advice.step_prices else ""
    terminal.say()
    terminal.say(f"{count(len(advice.actions), 'step')}{total}:", "bold")
    for step in steps[:_MOST_STEPS]:
        price = f"; {step.price}" if step.price else ""
        terminal.say(f"  {step.number}. {step.instruction}{price}.")
        terminal.say(f"     Why: {step.reason}.")
        if when := dict(step.details).get(WHEN):
            terminal.say(f"     When: {when}.")
    if len(steps) > _MOST_STEPS:
        terminal.say(f"  and so on, to step {len(advice.actions):,}: see report.html or actions.csv")
    terminal.say('To turn a step down, add "turn_down=NAME", with its name from actions.csv.')


def _change_rows(advice: Advice) -> dict[str, str]:
    """Return the rows on what changes and how full things are, by label."""
    counts = advice.counts
    terms = advice.assessment.terms
    replicas = count(terms["replications"], "replica")
    rows = {
        "Instances": f"{counts.moves:,} moved, {counts.started:,} started, {counts.stopped:,} stopped",
        "Rerouted": count(counts.rerouted, "demand"),
        "Running": f"{count(counts.instances, 'instance')}, with {replicas} and {terms['cloud']:,} in the cloud",
        "Fullest link": describe_fullest(advice, "link"),
        "Fullest server": describe_fullest(advice, "server"),
    }
    if advice.plan.pooled:
        rows["Fullest pool"] = describe_fullest(advice, "pool")
    if changed := [pool for pool in advice.pools if pool.before != pool.after]:
        lines = [f"{pool.name}: {describe_servers(pool)}" for pool in changed]
        rows["Pools changed"] = _listing(f"{len(changed):,} of {len(advice.pools):,}", lines, "pools.csv")
    if split := {name: routes for name, routes in advice.plan.routes_of.items() if len(routes) > 1}:
        lines = [f"{name}: {', '.join(map(_describe_share, routes))}" for name, routes in split.items()]
        rows["Split"] = _listing(count(len(split), "demand"), lines, "routes.csv")
    return rows


def _describe_share(route: Route) -> str:
    """Write a route's share and its servers, as in "25% via a1 > a2"."""
    return f"{percent(route.share)} via {' > '.join(route.servers or route.walk)}"


def _trouble_rows(advice: Advice) -> dict[str, str]:
    """Return the rows on what is not served, not kept, at risk or interrupted, by label."""
    rows = {}
    if advice.rejections:
        reasons = [f"{demand}: {why}" for demand, why in advice.rejections.items()]
        rows["Not served"] = _listing(f"{count(len(reasons), 'demand')}: {advice.shortfall}", reasons, "rejected.csv")
    if shortages := advice.shortfall.shortages:
        rows["Short"] = _listing(count(len(shortages), "shortage"), list(map(str, shortages)), "report.html")
    if advice.unmet_rules:
        findings = [f"{unmet.rule}: {unmet.finding}" for unmet in advice.unmet_rules]
        rows["Rules not met"] = _listing(f"in {count(len(findings), 'place')}", findings, "unmet_rules.csv")
    if advice.evidence:
        notable = [risk for risk in advice.risks if risk.chance >= NOTABLE_CHANCE]
        chances = [f"{risk.place}: {percent(risk.chance)} chance of overload {risk.when}" for risk in notable]
        rows["At risk"] = _listing(f"{describe_at_risk(advice.evidence.plan)}, on average", chances, "risks.csv")
    if advice.lost_routes:
        causes = [f"{demand}: {why}" for demand, why in advice.lost_routes.items()]
        rows["Lost"] = _listing(count(len(causes), "previous route"), causes, "report.html")
    if lines := interruptions(advice):
        rows["Interruptions"] = _listing(count(len(lines), "step"), lines, "actions.csv")
    return rows


def _listing(total: str, items: Sequence[str], whole: str) -> str:
    """Put the first few items on indented lines under their total. The file `whole` has them all."""
    return "\n  ".join([total, *first(items, _MOST_ITEMS, whole)])
