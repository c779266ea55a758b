"""The three answers of `capacity`, in plain words."""

from datetime import date
from math import inf

from pipelines.reports.capacity_findings import Findings, money, shortage_words
from pipelines.reports.page import count, number, percent


def answers(findings: Findings) -> list[tuple[str, str]]:
    return [("Room", _room(findings)), ("Runway", _runway(findings)), ("Buy", _purchase(findings))]


def in_words(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def _room(findings: Findings) -> str:
    moved = findings.rooms.moved
    kept = findings.rooms.kept
    own = findings.rooms.own
    if findings.unlimited:
        text = "The cloud makes the room unlimited." if own and own.scale < inf else "No capacity limits the traffic."
    elif moved.scale == 0:
        text = f"No plan serves every demand at any rate. In the way: {shortage_words(moved.shortages)}."
    else:
        more = f"{percent(moved.scale - 1)} more" if moved.scale >= 1 else "so it is short already"
        text = f"The infrastructure can carry {number(moved.scale)} times today's traffic, {more}"
        text += f", or {number(kept.scale)} times with nothing moved." if kept and kept.scale < inf else "."
        text += f" First short: {shortage_words(moved.shortages[:1])}."
    if own and own.scale < moved.scale:
        first = "first needed at" if own.scale >= 1 else "needed already, and from"
        text += f" The cloud is {first} {number(own.scale)} times today's traffic."
    return text


def _runway(findings: Findings) -> str:
    growth = findings.growth
    if growth is None or findings.runway is None:
        return "How long that lasts depends on growth: add growth=0.3 for 30% a year, or train on four weeks or more."
    early, middle, late = findings.runway
    end = _day(findings, growth.last_day)
    event = "The cloud is needed" if findings.unlimited and findings.rooms.own else "It runs out"
    if early is None:
        return f"That lasts beyond {end}, as far as the forecast goes."
    if middle is None:
        return f"That should last beyond {end}. At the earliest, {event.lower()} {_on(findings, early)}."
    if middle == 0:
        return "The cloud is needed already." if findings.unlimited else "It has run out already."
    between = (
        f"between {_day(findings, early)} and {_day(findings, late)}"
        if late
        else f"{_day(findings, early)} at the earliest"
    )
    return f"{event} in {count(middle, 'day')}, on {_day(findings, middle)} ({between})."


def _purchase(findings: Findings) -> str:
    purchase = findings.shopping.purchase
    words = findings.target.words
    if not findings.target.asked:
        return "To learn what to buy, add offers=offers.csv."
    if purchase.plan is None and not findings.has_offers:
        return f"It does not carry {words}. To learn what to buy, add offers=offers.csv."
    if purchase.plan is None:
        return f"No purchase was found that carries {words}. In the way: {shortage_words(purchase.obstacles)}."
    own = findings.rooms.own
    if not purchase.items and own and own.scale * findings.study.rates.sum() < findings.target.rates.sum():
        return f"Nothing need be bought for {words}, with the cloud's help. network.cloud=false does without it."
    if not purchase.items:
        return f"Nothing need be bought for {words}."
    links = sum(bool(item.hops) for item in purchase.items)
    parts = [count(n, noun) for n, noun in ((len(purchase.items) - links, "server"), (links, "link upgrade")) if n]
    text = f"For {words}, buy {' and '.join(parts)} for {money(purchase.cost)}"
    dates = [day for order in findings.shopping.orders if (day := findings.order_by(order))]
    if not dates:
        return f"{text}."
    when = "now" if min(dates) <= findings.today else f"by {in_words(min(dates))}"
    return f"{text}, and place the first order {when}."


def _day(findings: Findings, day: int) -> str:
    return in_words(findings.date_of(day)) if day else "today"


def _on(findings: Findings, day: int) -> str:
    return f"on {_day(findings, day)}" if day else "today"
