"""Show the answers of `capacity` in the terminal and on a page."""

from collections.abc import Sequence
from datetime import date
from math import inf
from pathlib import Path

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.capacity_charts import headroom_maps, load_charts
from pipelines.reports.page import PageTable, Section
from placement import CapacityPlan
from placement.wording import bit_rate, count, money, number, percent


def show(result: CapacityPlan, further: Sequence[Section]) -> None:
    """Print the three answers, what to order, and the text of each further section."""
    terminal.notices(result.notices)
    terminal.table(None, result.answers.items())
    if result.orders:
        orders = _order_table(result)
        terminal.table(orders.header, orders.rows)
    for section in further:
        if section.text:
            terminal.say(section.text)


def write_page(result: CapacityPlan, further: Sequence[Section], assumptions: Sequence[str], path: Path) -> None:
    """Write the page, with the further sections and the assumptions at its end."""
    sections = [
        Section("Load against capacity", charts=load_charts(result)),
        _headroom_section(result),
        _purchase_section(result),
        _runway_section(result),
        _switch_off_section(result),
        *further,
        Section("Assumed", items=assumptions),
    ]
    page.write(path, "Capacity", " ".join(result.answers.values()), _key_figures(result), sections)


def _key_figures(result: CapacityPlan) -> list[tuple[str, str]]:
    """Return the labelled figures that stand under the page's answer."""
    headroom = result.headroom
    metrics = result.metrics
    figures = [("Headroom, with moves", _factor(headroom.with_moves.scale))]
    if headroom.on_todays_routes:
        figures.append(("Headroom, on today's routes", _factor(headroom.on_todays_routes.scale)))
    if headroom.as_placed:
        figures.append(("Headroom, with other routes", _factor(headroom.as_placed.scale)))
    if headroom.without_cloud:
        figures.append(("Headroom, without the cloud", _factor(headroom.without_cloud.scale)))
    if result.growth and not result.is_unlimited:
        days = metrics["runway_days"]
        figures.append(("Runway", f"over {result.growth.last_day:,} days" if days is None else count(days, "day")))
    if metrics["purchase_cost"] is not None:
        figures.append(("Purchase", money(metrics["purchase_cost"], result.currency)))
    if result.with_split:
        figures.append(("Purchase, with split", money(result.with_split.purchase.cost, result.currency)))
    return figures


def _headroom_section(result: CapacityPlan) -> Section:
    rows = []
    for name, headroom in result.headroom.by_name.items():
        short_of = "" if headroom.scale == inf else headroom.short_of
        bound = "none" if headroom.bound == inf else _factor(headroom.bound)
        rows.append((name, short_of, _factor(headroom.scale), bound))
    return Section(
        "Headroom and bottlenecks",
        "Each factor on today's traffic has a plan that passed the checker. No plan can carry more than the bound.",
        headroom_maps(result),
        PageTable(("Placement", "Runs short first", "Headroom", "Bound"), rows, 2, "room.csv"),
    )


def _purchase_section(result: CapacityPlan) -> Section:
    gap = result.purchase_gap
    if gap == 1:
        text = "No plan was found without a purchase, but it is not proved that there is none."
    elif gap:
        least = money(result.purchase.bound, result.currency)
        text = f"No purchase can cost less than {least}, which is {percent(gap, 1)} less."
    else:
        text = "No purchase costs less."
    if result.with_split:
        text += " That is for the services as they are. The folder split holds the plan that needs less."
    if result.growth:
        text += " The dates are for the high end of the growth."
    text += " servers.csv is the infrastructure after the purchase."
    return Section("What to buy", text, table=_order_table(result))


def _order_table(result: CapacityPlan) -> PageTable:
    """Return what to buy, with dates if the growth is known, and else with the factor above which each is needed."""
    rows = []
    for order, avoided in zip(result.orders, result.avoided_by_split, strict=True):
        offer = order.item.offer
        row = [offer.model, " - ".join(order.item.place), money(offer.cost, result.currency)]
        if result.growth:
            row += [_when(result, result.date_of(order.day)), _when(result, result.order_date(order))]
        else:
            row.append(_factor(order.scale or 0.0))
        if result.with_split:
            row.append("avoided" if avoided else "needed")
        rows.append(row)

    timing = ("Needed by", "Order by") if result.growth else ("Needed above",)
    with_split = ("With split",) if result.with_split else ()
    return PageTable(("Model", "Where", "Cost", *timing, *with_split), rows, 2, "purchases.csv")


def _runway_section(result: CapacityPlan) -> Section:
    header = ["Where", "Of", "Capacity", "In use"]
    if result.growth:
        header += ["Early", "Full on", "Late"]

    rows = []
    for trend in result.load_trends:
        in_use = trend.expected_loads[0] / trend.capacity
        is_rate = trend.resource == "Mbit/s"
        capacity = ("traffic", bit_rate(trend.capacity)) if is_rate else (trend.resource, number(trend.capacity))
        row = [f"{trend.kind} {trend.name}", *capacity, percent(in_use)]
        if result.growth:
            row += [_when(result, result.date_of(day)) for day in trend.runway]
        rows.append(row)

    if result.headroom.unchanged:
        text = "On today's routes, with nothing moved."
    else:
        text = "On the routes of a new plan for today's traffic, and not on your own. For those, give previous."
    text += " A site is all its servers together."
    if result.problem.site_pools:
        text += (
            " A site's load grows with the instances that its pools come to need. A pool's row is for those of today."
        )
    return Section("Each site and link", text, table=PageTable(header, rows, 2, "runway.csv"))


def _switch_off_section(result: CapacityPlan) -> Section:
    idle = result.switch_off_frame().itertuples(index=False)
    rows = [(name, node, money(cost, result.currency)) for name, node, cost in idle]
    return Section(
        "Servers that could be switched off",
        f"A checked plan carries {result.target.description} with all of these off. It may take moves.",
        table=PageTable(("Server", "Node", "Fixed cost"), rows, 2, "switch_off.csv"),
    )


def _factor(scale: float) -> str:
    return "unlimited" if scale == inf else f"{number(scale)}×"


def _when(result: CapacityPlan, day: date | None) -> str:
    """Return a date for a table: "now" if it has come, and the forecast's end if it lies beyond that."""
    if day is None:
        return f"after {result.date_of(result.growth.last_day)}" if result.growth else "n/a"
    return "now" if day <= result.today else str(day)
