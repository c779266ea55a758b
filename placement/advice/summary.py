"""Put each piece of news in some advice into a sentence. Where there is no such news, the sentence is empty."""

from typing import TYPE_CHECKING

from placement.advice.clock import describe_zone
from placement.advice.operations import clears_for_maintenance, describe_electricity, describe_window
from placement.advice.scheduling import describe_pool_steps, describe_schedule, has_orders
from placement.advice.stages import describe_stages
from placement.explain.evidence import Evidence
from placement.model.checker import SLACK
from placement.model.usage import Usage
from placement.wording import all_of, bit_rate, count, money, number, percent

if TYPE_CHECKING:
    from placement.advice.advice import Advice

_ASSUMED_PLAN = "To plan from what you really run, and not from that first placement, give previous=."
_POOLS_NAMED = 3
_RULES_NAMED = 3


def describe_unserved(advice: "Advice") -> str:
    """Say how much traffic the plan does not serve, and what is short."""
    if not advice.rejections:
        return ""
    shortfall = advice.shortfall
    demands = count(len(advice.rejections), "demand")
    cause = f": {shortfall.shortages[0]}" if shortfall.shortages else ""
    return f"{bit_rate(shortfall.rate)} ({percent(shortfall.share, 1)}) is not served, in {demands}{cause}."


def describe_likely_overloads(advice: "Advice", max_chance: float) -> str:
    """Name the likeliest overload under the new plan, and count the others whose chance is above `max_chance`."""
    likely = [risk for risk in advice.risks if risk.chance > max_chance]
    if not likely:
        return ""
    opening = "Even with the changes, an overload" if advice.actions else "An overload"
    text = f"{opening} is too likely: {likely[0]}"
    if len(likely) > 1:
        text += f", and the chance is above {percent(max_chance)} in {count(len(likely) - 1, 'other place')}"
    return f"{text}."


def describe_unmet_rules(advice: "Advice") -> list[str]:
    """Say where, from when and by how much each rule is not met, and what would cure it.

    If there are many, only the first place of each rule is named.
    """
    unmet = advice.unmet_rules
    if len(unmet) <= _RULES_NAMED:
        return list(map(str, unmet))

    first_of_rule: dict[str, str] = {}
    for found in unmet:
        first_of_rule.setdefault(found.rule, str(found))
    sentences = list(first_of_rule.values())
    if others := len(unmet) - len(sentences):
        sentences.append(f"That leaves out {count(others, 'other place')} where a rule is not met.")
    return sentences


def describe_interruptions(advice: "Advice") -> str:
    """Say how many demands the change list takes down on its way."""
    demands = {action.demand for action in advice.actions if action.interrupts}
    if not demands:
        return ""
    return f"The changes would take {count(len(demands), 'demand')} down for a while."


def describe_steps(advice: "Advice") -> str:
    """Say what the steps are, and whether they are needed or only pay."""
    counts = advice.counts
    verbs = {"move": counts.moves, "start": counts.started, "stop": counts.stopped}
    tasks = [f"{verb} {count(amount, 'instance')}" for verb, amount in verbs.items() if amount]
    if counts.rerouted:
        tasks.append(f"reroute {count(counts.rerouted, 'demand')}")
    newly_served = len(advice.plan.route.keys() - advice.previous.route.keys())
    if newly_served and not tasks:
        tasks.append(f"route {count(newly_served, 'new demand')}")
    dropped = len(advice.previous.route.keys() - advice.plan.route.keys())
    if dropped and not tasks:
        tasks.append(f"stop serving {count(dropped, 'demand')}")
    if not tasks:
        tasks.append(f"take {count(len(advice.actions), 'step')}")
    if has_orders(advice):  # The saving and the chances count on it.
        tasks.append("follow the schedule")
    return f"To {_purpose(advice)}, {all_of(tasks)}."


def _purpose(advice: "Advice") -> str:
    """Say what the steps are for: a saving if the current plan holds, and otherwise the traffic or the rules."""
    serving = f"serve {_demands_served(advice)}"
    evidence = advice.evidence
    if not (evidence and evidence.unchanged and advice.peak_usage_unchanged):
        return serving
    has_unserved = bool(advice.plan.route.keys() - advice.previous.route.keys() or advice.lost_routes)
    if has_unserved or _count_overloads(advice.peak_usage_unchanged):
        return serving
    if advice.broken_rules or clears_for_maintenance(advice):
        return f"{serving} within the rules"
    saving = evidence.unchanged.cost.total - evidence.plan.cost.total
    return f"save an expected {money(saving, advice.currency)}" if saving > 0 else serving


def describe_first_plan(advice: "Advice") -> str:
    """Say that the current plan is only assumed, what changes in it, and what runs in the end."""
    opening = "No current plan was given, so a first placement for the last observed traffic stands in for it."
    instances = count(advice.counts.instances, "instance")
    if not advice.actions:
        return f"{opening} It needs no change, and runs {instances} to serve {_demands_served(advice)}."
    return f"{opening} {describe_steps(advice)} The new plan runs {instances}."


def describe_changed_files(changed_files: int) -> str:
    """Say that an export changes, although the plan does not."""
    return f"The export changes {count(changed_files, 'file')}, though the current plan stays."


def describe_no_change(advice: "Advice") -> str:
    """Say that all is well."""
    scaling = " but the pools' scheduled counts" if has_orders(advice) else ""
    return f"Nothing has to change{scaling}: the current plan stays, and serves {_demands_served(advice)}."


def describe_details(advice: "Advice", had_plan: bool) -> tuple[str, ...]:
    """Say what the plan does to pools and routes, what it averts, what it will cost, and which traffic it is for."""
    is_assumed = not had_plan and advice.current is not None
    sentences = [_ASSUMED_PLAN if is_assumed else _describe_pool_changes(advice), describe_schedule(advice)]
    sentences.insert(0, describe_window(advice))
    sentences.append(describe_pool_steps(advice))
    sentences.append(describe_stages(advice))
    if advice.actions and advice.peak_usage_unchanged:
        overloads = _count_overloads(advice.peak_usage_unchanged)
        if overloads:
            sentences.append(f"Left as it is, the current plan would overload {overloads}.")
    sentences.append(_describe_route_lengths(advice))
    if advice.evidence:
        sentences.append(_expected_cost(advice, advice.evidence))
    sentences.append(describe_electricity(advice))
    sentences.append(describe_zone(advice))
    sentences.append(f"Loads and rules are judged at {advice.promised_for}.")
    return tuple(filter(None, sentences))


def _demands_served(advice: "Advice") -> str:
    """Count the demands that the plan serves, as in "all 8 demands"."""
    demands = len(advice.problem.demand)
    if advice.rejections:
        return f"{len(advice.plan.routes_of):,} of {count(demands, 'demand')}"
    return "the one demand" if demands == 1 else f"all {demands:,} demands"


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


def _describe_route_lengths(advice: "Advice") -> str:
    """Give the mean delay and the load on the backbone, before and after the steps. It is empty without steps."""
    if not advice.actions:
        return ""
    after = advice.route_lengths
    delay = f"{number(after.delay)} ms"
    backbone = bit_rate(after.backbone)
    before = advice.route_lengths_unchanged
    if before is None:
        return f"The mean delay is {delay}, and the backbone's load is {backbone}."
    delay = _describe_shift(f"{number(before.delay)} ms", delay)
    backbone = _describe_shift(bit_rate(before.backbone), backbone)
    return f"The mean delay {delay}, and the backbone's load {backbone}."


def _describe_shift(before: str, after: str) -> str:
    """Say how a figure changes, as in "goes from 2 ms to 3 ms"."""
    return f"stays at {after}" if before == after else f"goes from {before} to {after}"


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
    text = f"Over {evidence.hours:g} hours, {whose} expected cost is {money(cost, advice.currency)}"
    if advice.actions and evidence.unchanged:
        cost_unchanged = evidence.unchanged.cost.total
        text += f", against {money(cost_unchanged, advice.currency)} for changing nothing"
        if cost_unchanged < cost and (advice.broken_rules or clears_for_maintenance(advice)):
            text += ", which would break a limit or a rule"
    return f"{text}."
