"""What can be bought, which is server models and link upgrades, and reading a table of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from forecasting.files.cells import names_at, rate_at
from forecasting.files.decimals import is_blank
from forecasting.files.names import Names, plain, split_remark
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet
from forecasting.files.wording import listed, suggestion
from placement.errors import PlacementError, require_amounts
from placement.model.network import Hop
from placement.model.problem import Problem
from placement.networks.exits import without_exits
from placement.networks.inventory import FUNCTION_TITLES, NODE_TITLES, functions_at, read_sheet
from placement.networks.resources import RowAmounts, read_amounts

MAX_OFFERS = 1_000
_REQUIRED = {"model": ("offer", "name", "product"), "cost": ("price",)}
_OPTIONAL = {
    "nodes": ("node", "sites", *NODE_TITLES),
    "functions": FUNCTION_TITLES,
    "fixed_cost": (),
    "lead_time": ("lead days", "lead time days"),
    "link_capacity": ("capacity",),
    "source": ("from",),
    "target": ("to",),
}
_DAYS = {"": 1, "d": 1, "day": 1, "days": 1, "week": 7, "weeks": 7, "month": 30.5, "months": 30.5}


@dataclass(frozen=True, slots=True)
class Offer:
    """A server model or a link upgrade, which may be bought any number of times.

    Attributes:
        model: Its name.
        cost: What one costs to buy.
        capacity: A server's amount of each resource. It is empty for a link upgrade.
        functions: The functions that the server may run. None allows any.
        fixed_cost: The cost of running the server. It does not count in the purchase.
        nodes: Where the server may stand. None is every site that has servers.
        link_capacity: The Mbit/s that a link upgrade adds, each way. It is 0 for a server.
        link: The link that may be upgraded. None is every link.
        lead_days: The days from order to service, if they are known.
        price: The server's price for each unit of a resource in use.
    """

    model: str
    cost: float
    capacity: Mapping[str, float] = field(default_factory=dict)
    functions: tuple[str, ...] | None = None
    fixed_cost: float = 0.0
    nodes: tuple[str, ...] | None = None
    link_capacity: float = 0.0
    link: Hop | None = None
    lead_days: int | None = None
    price: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_amounts(f"The offer {self.model}", cost=self.cost, link_capacity=self.link_capacity)
        if any(self.capacity.values()) == bool(self.link_capacity):
            raise PlacementError(f"The offer {self.model} needs either a server's resources or a link_capacity.")


def read_offers(path: str | Path, problem: Problem) -> tuple[tuple[Offer, ...], tuple[str, ...]]:
    """Read a planner's table of what can be bought.

    Args:
        path: A CSV or xlsx file with the columns `model` and `cost`, and either resources or a `link_capacity`.
        problem: The problem whose nodes, links, functions and resources the table names.

    Returns:
        The offers, and notices of what was dropped or assumed.

    Raises:
        PlacementError: If the file cannot be read, or names what the problem does not have.
    """
    sheet = read_sheet(path, "offers", _REQUIRED, _OPTIONAL)
    if len(sheet.rows) > MAX_OFFERS:
        raise sheet.source.error(None, f"has more than the limit of {MAX_OFFERS:,} offers. List fewer.")
    offered, amounts = read_amounts(sheet, problem.resources, ("cost", "fixed_cost", "lead_time"))
    has_servers = any(is_blank(sheet.cell(row, "link_capacity")) for row in sheet.rows)
    if has_servers and problem.resources and not offered and sheet.others():
        wanted = problem.resources[0]
        cause = f'has no column "{wanted}", which the services use. {suggestion(wanted, sheet.titles)}'
        raise sheet.source.error(None, cause)
    nodes = Names("node", without_exits(problem.network).node)
    functions = Names("function", problem.function)

    offers: dict[object, Offer] = {}
    for row, row_amounts in zip(sheet.rows, amounts, strict=True):
        offer = _offer_at(sheet, row, row_amounts, nodes, functions, problem)
        identity = plain(offer.model), offer.nodes, offer.link
        if identity in offers:
            raise sheet.error(row, f"{offer.model[:60]} is offered further up too. Keep one line.")
        offers[identity] = offer

    _note_missing_resources(sheet, problem, [offer for offer in offers.values() if not offer.link_capacity])
    return tuple(offers.values()), sheet.source.notices


def _offer_at(sheet: Sheet, row: Row, amounts: RowAmounts, nodes: Names, functions: Names, problem: Problem) -> Offer:
    """Return the offer in a row, whose numbers have been read."""
    model = sheet.filled(row, "model")
    if "cost" not in amounts.named:
        raise sheet.error(row, "lacks a cost. Give one, or remove the line.")
    link_capacity = _link_capacity_at(sheet, row)
    if any(amounts.capacity.values()) == bool(link_capacity):
        raise sheet.error(row, f"{model[:60]} must be a server or a link. Give it resources, or a link_capacity.")

    sites = tuple(nodes.require(name, sheet.source, sheet.place(row)) for name in names_at(sheet, row, "nodes"))
    link = _link_at(sheet, row, nodes, problem)
    if (sites and link_capacity) or (link and not link_capacity):
        raise sheet.error(row, "mixes two kinds of place. Give nodes for a server, and source and target for a link.")

    lead_days = None
    if "lead_time" in amounts.named:
        lead_days = round(amounts.named["lead_time"] * _days_per_lead_unit(sheet, row))
    return Offer(
        model,
        amounts.named["cost"],
        amounts.capacity,
        functions=functions_at(sheet, row, functions),
        fixed_cost=amounts.named.get("fixed_cost", 0.0),
        nodes=sites or None,
        link_capacity=link_capacity,
        link=link,
        lead_days=lead_days,
        price=amounts.price,
    )


def _link_capacity_at(sheet: Sheet, row: Row) -> float:
    """Return the Mbit/s that a row adds to a link, or 0 if it gives none."""
    if is_blank(sheet.cell(row, "link_capacity")):
        return 0.0
    decimal = sheet.decimal([sheet.columns["link_capacity"], sheet.columns["cost"]])
    return rate_at(sheet, row, "link_capacity", decimal)


def _link_at(sheet: Sheet, row: Row, nodes: Names, problem: Problem) -> Hop | None:
    """Return the existing link that a row names, or None if it names none."""
    if not sheet.cell(row, "source") and not sheet.cell(row, "target"):
        return None
    source = nodes.require(sheet.filled(row, "source"), sheet.source, sheet.place(row))
    target = nodes.require(sheet.filled(row, "target"), sheet.source, sheet.place(row))
    if (source, target) not in problem.network.link and (target, source) not in problem.network.link:
        raise sheet.error(row, f"there is no link between {source} and {target}. Try a new one as a what-if case.")
    return source, target


def _days_per_lead_unit(sheet: Sheet, row: Row) -> float:
    """Return the days in one of a lead time's unit, which stands in its cell or else in its title."""
    in_cell = sheet.cell(row, "lead_time").lstrip("0123456789.,+ ")
    in_title = split_remark(sheet.titles[sheet.columns["lead_time"]])[1]
    unit = (in_cell or in_title).casefold()
    if unit not in _DAYS:
        raise sheet.error(row, f'the lead time is in "{unit[:20]}". Give days, weeks or months.')
    return _DAYS[unit]


def _note_missing_resources(sheet: Sheet, problem: Problem, servers: Sequence[Offer]) -> None:
    """Note the server models that lack a resource in use."""
    for resource in problem.resources:
        if without := [offer.model for offer in servers if resource not in offer.capacity]:
            sheet.source.note(f"took {listed(without)} to have no {resource}, which the services use.")
