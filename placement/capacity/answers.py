"""Put the three capacity answers in plain words."""

from collections.abc import Sequence
from datetime import date, timedelta
from math import inf
from typing import TYPE_CHECKING

from forecasting.files.wording import listed
from placement.capacity.headroom import HeadroomAnalysis, describe_bottlenecks
from placement.capacity.items import Item
from placement.capacity.splitting import SplitAlternative
from placement.explain.oversized import describe_oversized
from placement.wording import count, money, number, percent

if TYPE_CHECKING:
    from placement.capacity.result import CapacityPlan

_LARGEST_AS_PERCENT = 3  # Above this factor, "4 times" reads better than "300% more".
_NOTABLY_MORE = 1.01  # Other routes are named if they carry this many times what today's do.


def describe_too_large(result: "CapacityPlan") -> str:
    """Say which demand is too large for one server, from what traffic on, and which keys would divide it."""
    if result.too_large is None:
        return ""
    demands, scale = result.too_large
    finding = describe_oversized(demands)
    if scale == 1:
        return finding
    if scale is None:
        traffic = f"For {result.target.description}"
    else:
        traffic = f"At {number(scale)} times today's traffic, just beyond the headroom"
    return f"{traffic}, {finding[0].lower()}{finding[1:]}"


def describe_headroom(headroom: HeadroomAnalysis) -> str:
    """Say how much more traffic is carried, as things are and with moves, and what runs short first."""
    with_moves = headroom.with_moves
    without_cloud = headroom.without_cloud

    sentences = _current_placement(headroom)
    if with_moves.scale == inf and without_cloud and without_cloud.scale < inf:
        sentences.append("The cloud makes the headroom unlimited.")
    elif with_moves.scale == inf:
        sentences.append("With moves, nothing limits the traffic." if sentences else "No capacity limits the traffic.")
    elif with_moves.scale == 0:
        sentences.append(f"No plan serves every demand at any rate. In the way: {with_moves.short_of}.")
    else:
        sentences.append(_with_moves(headroom))
        sentences.append(f"First short: {describe_bottlenecks(with_moves.bottlenecks[:1])}.")

    if without_cloud and without_cloud.scale < with_moves.scale:
        when = "first needed at" if without_cloud.scale >= 1 else "needed already, and from"
        sentences.append(f"The cloud is {when} {number(without_cloud.scale)} times today's traffic.")
    return " ".join(sentences)


def describe_runway(result: "CapacityPlan") -> str:
    """Say when the headroom is used up, or when the cloud is first needed."""
    if result.growth is None or result.runway is None:
        return "How long that lasts depends on growth: add growth=0.3 for 30% a year, or train on four weeks or more."

    def named(day: int) -> str:
        return in_words(result.today + timedelta(day)) if day else "today"

    early, middle, late = result.runway
    end = named(result.growth.last_day)
    event = "The cloud is needed" if result.is_unlimited and result.headroom.without_cloud else "It runs out"
    if early is None:
        return f"That lasts beyond {end}, as far as the forecast goes."
    if middle is None:
        when = f"on {named(early)}" if early else "today"
        return f"That should last beyond {end}. At the earliest, {event.lower()} {when}."
    if middle == 0:
        return "The cloud is needed already." if result.is_unlimited else "It has run out already."

    span = f"between {named(early)} and {named(late)}" if late else f"{named(early)} at the earliest"
    return f"{event} in {count(middle, 'day')}, on {named(middle)} ({span})."


def describe_purchase(result: "CapacityPlan") -> str:
    """Say what to buy for the target's traffic and when to order it, and whether split traffic would do instead."""
    advice = _what_to_buy(result)
    if result.with_split is None:
        return advice
    return f"{advice} {_instead(result.with_split, result.target.description, result.currency)}"


def _instead(alternative: SplitAlternative, traffic: str, currency: str | None) -> str:
    """Say what is left to buy once some services are split."""
    purchase = alternative.purchase
    keys = f"split: {max(alternative.splits.values())} on {listed(alternative.splits)}"
    if not purchase.items:
        return f"But splitting would do: with {keys}, a checked plan carries {traffic} with nothing bought."
    return f"But with {keys}, {_goods(purchase.items)} for {money(purchase.cost, currency)} would do."


def _goods(items: Sequence[Item]) -> str:
    """Count the servers and the link upgrades among the items, in words."""
    servers = sum(item.is_server for item in items)
    amounts = {"server": servers, "link upgrade": len(items) - servers}
    return " and ".join(count(amount, noun) for noun, amount in amounts.items() if amount)


def _what_to_buy(result: "CapacityPlan") -> str:
    """Say what to buy for the services as they are, and when to order it."""
    purchase = result.purchase
    traffic = result.target.description
    if not result.target.asked:
        return "To learn what to buy, add offers=offers.csv."
    if purchase.plan is None and not result.offers:
        return f"It does not carry {traffic}. To learn what to buy, add offers=offers.csv."
    if purchase.plan is None:
        return f"No purchase was found that carries {traffic}. In the way: {describe_bottlenecks(purchase.obstacles)}."

    if not purchase.items:
        without_cloud = result.headroom.without_cloud
        if without_cloud and without_cloud.scale * result.total_rate < result.target.rates.sum():
            return f"Nothing need be bought for {traffic}, with the cloud's help. network.cloud=false does without it."
        return f"Nothing need be bought for {traffic}."

    advice = f"For {traffic}, buy {_goods(purchase.items)} for {money(purchase.cost, result.currency)}"

    first_order = min(filter(None, map(result.order_date, result.orders)), default=None)
    if first_order is None:
        return f"{advice}."
    when = "now" if first_order <= result.today else f"by {in_words(first_order)}"
    return f"{advice}, and place the first order {when}."


def in_words(day: date) -> str:
    """Return a date as in "1 Mar 2028"."""
    return f"{day.day} {day:%b %Y}"


def _current_placement(headroom: HeadroomAnalysis) -> list[str]:
    """Return a sentence on what today's routes carry, and one on other routes if those carry more."""
    on_routes = headroom.on_todays_routes
    as_placed = headroom.as_placed
    if on_routes is None or as_placed is None or on_routes.scale == inf:
        return []

    state = _carries(on_routes.scale) if on_routes.scale else "breaks a limit or rule at any rate"
    sentences = [f"On today's routes, the current placement {state}, held back by {on_routes.short_of}."]
    if _NOTABLY_MORE * on_routes.scale < as_placed.scale < inf:
        sentences.append(f"With other routes and nothing kept as a spare, it {_carries(as_placed.scale)}.")
    return sentences


def _with_moves(headroom: HeadroomAnalysis) -> str:
    """Return a sentence on a headroom that is neither 0 nor unlimited."""
    scale = headroom.with_moves.scale
    if headroom.on_todays_routes is None:
        verb = "is" if scale < 1 else "can carry"
        return f"The infrastructure {verb} {_relative_to(scale)} today's traffic."

    verb = "are" if scale < 1 else "carry"
    return f"With moves, the same servers {verb} {_relative_to(scale)} today's traffic."


def _carries(scale: float) -> str:
    verb = "is" if scale < 1 else "carries"
    return f"{verb} {_relative_to(scale)} today's traffic"


def _relative_to(scale: float) -> str:
    """Return a factor as the words that lead up to what it multiplies.

    >>> [_relative_to(scale) for scale in (0.957, 0.998, 1, 1.74, 12.5)]
    ['4% short of', 'under 1% short of', 'no more than', '74% more than', '12.5 times']
    """
    if scale == 1:
        return "no more than"
    if scale > _LARGEST_AS_PERCENT:
        return f"{number(scale)} times"
    difference = abs(scale - 1)
    share = "under 1%" if difference < 0.01 else percent(difference)
    return f"{share} short of" if scale < 1 else f"{share} more than"
