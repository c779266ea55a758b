"""What can be bought: server models and link upgrades."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from placement.errors import PlacementError, require_amounts, suggestion
from placement.model.network import Hop
from placement.model.problem import Problem
from placement.networks.servers import FUNCTION_TITLES, NODE_TITLES, amounts_in, at_row, functions_at
from placement.reading.columns import names_at, rate_at, read_sheet, split_unit
from placement.reading.names import Names, listed, plain
from placement.reading.numbers import is_blank
from placement.reading.rows import Row
from placement.reading.sheet import Sheet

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
    """A server model, or with `link_capacity` a link upgrade. It may be bought any number of times."""

    model: str
    cost: float
    capacity: Mapping[str, float] = field(default_factory=dict)  # by resource
    functions: tuple[str, ...] | None = None
    fixed_cost: float = 0.0  # of running the server. It does not count in the purchase.
    nodes: tuple[str, ...] | None = None  # None is every site that has servers
    link_capacity: float = 0.0  # Mbit/s that it adds, each way
    link: Hop | None = None  # None is every link
    lead_days: int | None = None
    price: Mapping[str, float] = field(default_factory=dict)  # as a server's

    def __post_init__(self) -> None:
        require_amounts(f"The offer {self.model}", cost=self.cost, link_capacity=self.link_capacity)
        if any(self.capacity.values()) == bool(self.link_capacity):
            raise PlacementError(f"The offer {self.model} needs either a server's resources or a link_capacity.")


def read_offers(path: str | Path, problem: Problem) -> tuple[tuple[Offer, ...], tuple[str, ...]]:
    """The offers in a CSV or xlsx table, and the notices."""
    sheet = read_sheet(path, "offers", _REQUIRED, _OPTIONAL)
    if len(sheet.rows) > MAX_OFFERS:
        raise sheet.source.error(None, f"has more than the limit of {MAX_OFFERS:,} offers. List fewer.")
    amounts, prices, named = amounts_in(sheet, problem.resources, ("cost", "fixed_cost", "lead_time"))
    nodes = Names("node", problem.network.node)
    functions = Names("function", problem.function)
    offers: dict[object, Offer] = {}
    for index, row in enumerate(sheet.rows):
        numbers = at_row(named, index)
        capacity = at_row(amounts, index)
        model = sheet.filled(row, "model")
        if "cost" not in numbers:
            raise sheet.error(row, "lacks a cost. Give one, or remove the line.")
        added = _link_capacity(sheet, row)
        if any(capacity.values()) == bool(added):
            raise sheet.error(row, f"{model[:60]} must be a server or a link. Give it resources, or a link_capacity.")
        sites = tuple(nodes.require(name, sheet.source, sheet.place(row)) for name in names_at(sheet, row, "nodes"))
        link = _link(sheet, row, nodes, problem)
        if (sites and added) or (link and not added):
            raise sheet.error(
                row, "mixes two kinds of place. Give nodes for a server, and source and target for a link."
            )
        if (plain(model), sites, link) in offers:
            raise sheet.error(row, f"{model[:60]} is offered further up too. Keep one line.")
        lead = round(numbers["lead_time"] * _lead_unit(sheet, row)) if "lead_time" in numbers else None
        offers[plain(model), sites, link] = Offer(
            model, numbers["cost"], capacity, functions_at(sheet, row, functions), numbers.get("fixed_cost", 0.0),
            sites or None, added, link, lead, at_row(prices, index),
        )  # fmt: skip
    _check_resources(sheet, problem, [offer for offer in offers.values() if not offer.link_capacity])
    return tuple(offers.values()), sheet.source.notices


def _link_capacity(sheet: Sheet, row: Row) -> float:
    if is_blank(sheet.cell(row, "link_capacity")):
        return 0.0
    return rate_at(sheet, row, "link_capacity", sheet.decimal([sheet.columns["link_capacity"], sheet.columns["cost"]]))


def _link(sheet: Sheet, row: Row, nodes: Names, problem: Problem) -> Hop | None:
    if not sheet.cell(row, "source") and not sheet.cell(row, "target"):
        return None
    source, target = (
        nodes.require(sheet.filled(row, end), sheet.source, sheet.place(row)) for end in ("source", "target")
    )
    if (source, target) not in problem.network.link and (target, source) not in problem.network.link:
        raise sheet.error(row, f"there is no link between {source} and {target}. Try a new one as a what-if case.")
    return source, target


def _lead_unit(sheet: Sheet, row: Row) -> float:
    """In days."""
    in_cell = sheet.cell(row, "lead_time").lstrip("0123456789.,+ ")
    unit = (in_cell or split_unit(sheet.titles[sheet.columns["lead_time"]])[1]).casefold()
    if unit not in _DAYS:
        raise sheet.error(row, f'the lead time is in "{unit[:20]}". Give days, weeks or months.')
    return _DAYS[unit]


def _check_resources(sheet: Sheet, problem: Problem, servers: Sequence[Offer]) -> None:
    given = dict.fromkeys(resource for offer in servers for resource in offer.capacity)
    if servers and given.keys().isdisjoint(problem.resources) and problem.resources:
        wanted = problem.resources[0]
        raise sheet.source.error(None, f'has no column "{wanted}", which the services use. {suggestion(wanted, given)}')
    for resource in problem.resources:
        if without := [offer.model for offer in servers if resource not in offer.capacity]:
            sheet.source.note(f"took {listed(without)} to have no {resource}, which the services use.")
