"""The page and the terminal's summary of `capacity`."""

from collections.abc import Sequence
from datetime import date
from math import inf
from pathlib import Path

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.capacity_answers import answers
from pipelines.reports.capacity_charts import load_charts
from pipelines.reports.capacity_findings import Findings, money, shortage_words
from pipelines.reports.network_map import lay_out, load_map, marked
from pipelines.reports.page import PageTable, Section, count, number, percent
from placement.model.usage import measure


def show(findings: Findings, more: Sequence[Section]) -> None:
    terminal.notices(findings.notices)
    terminal.table(None, answers(findings))
    if orders := _order_rows(findings):
        terminal.table(_order_header(findings), orders)
    for section in more:
        if section.text:
            terminal.say(section.text)


def write_page(findings: Findings, more: Sequence[Section], assumptions: Sequence[str], path: Path) -> None:
    moved = findings.rooms.moved
    metrics = findings.metrics
    figures = [("Room, with moves", _times(moved.scale))]
    if findings.rooms.kept:
        figures.append(("Room, as placed", _times(findings.rooms.kept.scale)))
    if findings.rooms.own:
        figures.append(("Room, without the cloud", _times(findings.rooms.own.scale)))
    if (growth := findings.growth) and not findings.unlimited:
        days = metrics["runway_days"]
        figures.append(("Runway", f"over {growth.last_day:,} days" if days is None else count(days, "day")))
    if metrics["purchase_cost"] is not None:
        figures.append(("Purchase", money(metrics["purchase_cost"])))
    sections = [
        Section("Load against capacity", charts=load_charts(findings)),
        _room_section(findings),
        _purchase_section(findings),
        _runway_section(findings),
        _switch_off_section(findings),
        *more,
        Section("Assumed", items=assumptions),
    ]
    page.write(path, "Capacity", " ".join(text for _, text in answers(findings)), figures, sections)


def _room_section(findings: Findings) -> Section:
    study = findings.study
    rooms = findings.rooms
    network = study.problem.network
    places = lay_out(study.problem.network)
    charts = [load_map("Load today", network, places, measure(study.problem, rooms.placed))]
    tight = rooms.own if findings.unlimited else rooms.moved
    if tight and tight.plan and tight.scale < inf:
        usage = measure(study.at(study.rates * tight.scale), tight.plan)
        chart = load_map(f"Load at {number(tight.scale)} times today's traffic", network, places, usage)
        nodes = [node for shortage in tight.shortages for node in shortage.nodes]
        charts.append(marked(chart, places, nodes, [hop for shortage in tight.shortages for hop in shortage.links]))
    rows = [
        (
            name,
            "" if room.scale == inf else shortage_words(room.shortages),
            _times(room.scale),
            "none" if room.bound == inf else _times(room.bound),
        )
        for name, room in findings.named_rooms
    ]
    return Section(
        "Room and bottlenecks",
        "Each factor on today's traffic has a plan that passed the checker. No plan can carry more than the bound.",
        charts,
        PageTable(("Placement", "Runs short first", "Room", "Bound"), rows, 2, "room.csv"),
    )


def _purchase_section(findings: Findings) -> Section:
    purchase = findings.shopping.purchase
    gap = findings.purchase_gap
    text = (
        f"No purchase can cost less than {money(purchase.bound)}, which is {percent(gap, 1)} less."
        if gap
        else "No purchase costs less."
    )
    if gap == 1:
        text = "No plan was found without a purchase, but it is not proved that there is none."
    if findings.growth:
        text += " The dates are for the high end of the growth."
    text += " servers.csv is the infrastructure after the purchase."
    return Section(
        "What to buy", text, table=PageTable(_order_header(findings), _order_rows(findings), 2, "purchases.csv")
    )


def _order_header(findings: Findings) -> tuple[str, ...]:
    return "Model", "Where", "Cost", *(("Needed by", "Order by") if findings.growth else ("Needed above",))


def _order_rows(findings: Findings) -> list[tuple[str, ...]]:
    rows = []
    for order in findings.shopping.orders:
        offer = order.item.offer
        order_by = findings.order_by(order)
        when: tuple[str, ...] = (_times(order.scale or 0.0),)
        if findings.growth:
            overdue = order_by is not None and order_by <= findings.today
            when = _day(findings, order.day), "now" if overdue else _date(order_by)
        rows.append((offer.model, " - ".join(order.item.place), money(offer.cost), *when))
    return rows


def _runway_section(findings: Findings) -> Section:
    dated = findings.growth is not None
    rows = [
        (f"{x.kind} {x.name}", x.resource, number(x.capacity), percent(x.loads[1, 0] / x.capacity))
        + (tuple(_day(findings, day) for day in x.runway) if dated else ())
        for x in findings.load_trends
    ]
    header = ("Where", "Of", "Capacity", "In use", *(("Early", "Full on", "Late") if dated else ()))
    text = "On today's routes, with nothing moved. A site is all its servers together."
    return Section("Each site and link", text, table=PageTable(header, rows, 2, "runway.csv"))


def _switch_off_section(findings: Findings) -> Section:
    rows = [
        (name, node, number(cost)) for name, node, cost in findings.tables["switch_off.csv"].itertuples(index=False)
    ]
    text = f"A checked plan carries {findings.target.words} with all of these off. It may take moves."
    return Section(
        "Servers that could be switched off",
        text,
        table=PageTable(("Server", "Node", "Fixed cost"), rows, 2, "switch_off.csv"),
    )


def _times(scale: float) -> str:
    return "unlimited" if scale == inf else f"{number(scale)}×"


def _day(findings: Findings, day: int | None) -> str:
    return "now" if day == 0 else _date(findings.when(day))


def _date(day: date | None) -> str:
    return "later" if day is None else str(day)
