"""Advice in a few sentences."""

from typing import TYPE_CHECKING

from placement.explain.evidence import Evidence
from placement.explain.oversized import describe_oversized
from placement.model.checker import SLACK
from placement.model.usage import Usage
from placement.wording import all_of, count, number, percent

if TYPE_CHECKING:
    from placement.advice.advice import Advice

_POOLS_NAMED = 3


def summarise(advice: "Advice") -> str:
    """Say what to do, what is interrupted or not served, and what the plan can be expected to cost.

    A demand that is too large for one server comes before all of that, since no plan can help it.
    """
    sentences = [describe_oversized(advice.oversized), _what_to_do(advice), _describe_pool_changes(advice)]
    if advice.counts.interruptions:
        sentences.append(f"On the way, {count(advice.counts.interruptions, 'demand')} would be down for a while.")
    if advice.rejections:
        shortfall = advice.shortfall
        cause = f": {shortfall.shortages[0]}" if shortfall.shortages else ""
        sentences.append(f"{number(shortfall.rate)} Mbit/s ({percent(shortfall.share, 1)}) is not served{cause}.")
    if advice.actions and advice.unchanged:
        overloads = _count_overloads(advice.unchanged.usage)
        if overloads:
            sentences.append(f"Left as it is, the current plan would overload {overloads}.")
    if advice.evidence:
        sentences.append(_expected_cost(advice, advice.evidence))
    return " ".join(filter(None, sentences))


def _what_to_do(advice: "Advice") -> str:
    """Say how many demands are served, and what it takes."""
    demands = len(advice.problem.demand)
    if advice.rejections:
        served = f"{len(advice.plan.routes_of):,} of {count(demands, 'demand')}"
    elif demands == 1:
        served = "the one demand"
    else:
        served = f"all {demands:,} demands"

    counts = advice.counts
    verbs = {"move": counts.moves, "start": counts.started, "stop": counts.stopped}
    tasks = [f"{verb} {count(amount, 'instance')}" for verb, amount in verbs.items() if amount]
    if counts.rerouted:
        tasks.append(f"reroute {count(counts.rerouted, 'demand')}")
    newly_served = len(advice.plan.route.keys() - advice.previous.route.keys())
    if newly_served and not tasks:
        tasks.append(f"route {count(newly_served, 'new demand')}")
    dropped = len(advice.previous.route.keys() & set(advice.plan.rejected))
    if dropped and not tasks:
        tasks.append(f"stop serving {count(dropped, 'demand')}")

    if not tasks and advice.oversized:
        return "Until then, the current plan stays."
    if not tasks:
        return f"Nothing has to change: the current plan stays, and serves {served}."
    return f"To serve {served}, {all_of(tasks)}."


def _describe_pool_changes(advice: "Advice") -> str:
    """Say how many pooled instances start and stop, and which pools change their size. It is empty if none do."""
    before = advice.previous.pool_sizes
    after = advice.plan.pool_sizes
    if before == after or not before:
        return ""

    sizes = {pool.name: (sum(pool.before.values()), sum(pool.after.values())) for pool in advice.pools}
    resized = [f"{name} goes from {old:,} to {new:,}" for name, (old, new) in sizes.items() if old != new]
    changes = "; ".join(resized[:_POOLS_NAMED]) or "each keeps its size"
    if len(resized) > _POOLS_NAMED:
        changes += f"; and so on for {count(len(resized) - _POOLS_NAMED, 'other pool')}"

    started = (after - before).total()
    stopped = (before - after).total()
    if (started, stopped) == (advice.counts.started, advice.counts.stopped):
        return f"In the pools, {changes}."
    return f"In the pools, that is {count(started, 'start')} and {count(stopped, 'stop')}: {changes}."


def _count_overloads(usage: Usage) -> str:
    """Count what is over capacity, as in "2 servers and 1 link"."""
    shares_by_kind = {
        "server": usage.server_share.values(),
        "pool": usage.pool_share.values(),
        "link": usage.link_share.values(),
    }
    overloaded = {kind: sum(share > 1 + SLACK for share in shares) for kind, shares in shares_by_kind.items()}
    return all_of([count(amount, kind) for kind, amount in overloaded.items() if amount])


def _expected_cost(advice: "Advice", evidence: Evidence) -> str:
    """Set the plan's expected cost beside that of changing nothing."""
    cost = evidence.plan.cost.total
    whose = "the new plan's" if advice.actions else "its"
    text = f"Over {evidence.hours:g} hours, {whose} expected cost is {number(round(cost, 3))}"
    if advice.actions and evidence.unchanged:
        cost_unchanged = evidence.unchanged.cost.total
        text += f", against {number(round(cost_unchanged, 3))} for changing nothing"
        if advice.broken_rules and cost_unchanged < cost:
            text += ", which would break a limit or a rule"
    return f"{text}."
