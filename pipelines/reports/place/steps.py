"""The change list on the page: each step with its reason and its price, and what to know before taking it."""

from collections.abc import Hashable
from itertools import groupby

from pipelines.reports import page
from pipelines.reports.page import PageStep, PageTable, Section
from pipelines.reports.place.phrases import first, interruptions
from placement import Action, Advice, ExplainedStep
from placement.wording import money, number

LATER_STEPS = "later_steps.csv"
WHEN = "When"


def page_steps(advice: Advice) -> list[PageStep]:
    """Return the steps as a person reads them. They have no price where the plan was made without costs.

    Steps in a row that start or stop pooled instances on one server, at the same time, are one entry.
    """
    together: dict[int | None, list[int]] = {}
    for action in advice.actions:
        together.setdefault(action.group, []).append(action.step)
    prices = dict(zip((action.step for action in advice.actions), advice.step_prices, strict=False))

    entries = []
    for _, alike in groupby(advice.steps, key=_likeness):
        step, *repeats = alike
        numbers = [own.action.step for own in (step, *repeats)]
        details = [("Route", step.route)] if step.route else []
        if when := describe_times(step.action):
            details.insert(0, (WHEN, when))
        group = together[step.action.group]
        if len(group) > 1 and step.action.step == group[0]:
            details.append(("At once", f"steps {group[0]} to {group[-1]} can run together"))
        details.append(("To turn it down", f'"turn_down={step.name}"'))

        label = f"{numbers[0]} to {numbers[-1]}" if repeats else str(numbers[0])
        instruction = f"{step.instruction}, {len(numbers):,} times" if repeats else step.instruction
        price = _describe_price(sum(prices[own] for own in numbers), advice.currency) if prices else ""
        entries.append(PageStep(label, instruction, step.reason, price, details))
    return entries


def _likeness(step: ExplainedStep) -> Hashable:
    """Return what a pooled instance's step shares with those that repeat it. Any other step is like none."""
    action = step.action
    if action.instance is None:
        return action.step
    return step.instruction, action.group, action.not_before, action.at_latest


def describe_times(action: Action) -> str:
    """Say between which times to take a step. It is empty for a plan that no forecast dates."""
    if action.not_before is None or action.at_latest is None:
        return ""
    if action.not_before == action.at_latest:
        return f"at {action.at_latest:%a %H:%M}"
    return f"not before {action.not_before:%a %H:%M}, and by {action.at_latest:%a %H:%M}"


def _describe_price(price: float, currency: str | None) -> str:
    return f"costs {money(price, currency)}" if price else "no cost of its own"


def step_sections(advice: Advice) -> list[Section]:
    """Return the sections on the steps, on those that interrupt, and on the routes that are lost whatever is done."""
    text = "In this order, no step takes a link, server or pool over capacity, or adds to an overload."
    if advice.step_prices:
        text += (
            f" The steps cost {money(sum(advice.step_prices), advice.currency)} in all. "
            "A saving is before that price, and with the other steps taken, so the savings need not add up."
        )
    lost = PageTable(("Demand", "Why"), list(advice.lost_routes.items()), 2, "actions.csv")
    interrupted = first(interruptions(advice), page.MAX_ROWS, "actions.csv")
    later = [
        (str(step.action.step), step.instruction, describe_times(step.action), step.reason)
        for step in advice.later_steps
    ]
    return [
        Section("What changes, and why", text, steps=page_steps(advice)),
        Section(
            "Later steps",
            "These only save money. Take all of them, or none: the plan holds all day. No export has them.",
            table=PageTable(("Step", "What", "When", "Why"), later, 4, LATER_STEPS),
        ),
        Section("Interruptions", "No order was found that avoids these.", items=interrupted),
        Section("Routes of the current plan that are lost", table=lost),
    ]


def moves_section(advice: Advice) -> Section:
    """Return the section on what each move is worth."""
    rows = []
    for move in advice.moves:
        worth = money(move.worth, advice.currency) if advice.by_policy else number(move.worth)
        way = move.from_server, move.instance.server
        rows.append((move.instance.service, advice.function_of(move), *way, "needed" if move.worth is None else worth))
    saved = "expected cost, before its own price" if advice.by_policy else "objective"
    return Section(
        "Moves",
        f"A move's worth is what it saves of the {saved}, with all the other changes in place.",
        table=PageTable(("Service", "Function", "From", "To", "Worth"), rows, 4, "moves.csv"),
    )
