"""Hold what `plan_capacity` found, and give it as words, figures and tables."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from placement.capacity import answers
from placement.capacity.frontier import LAST_SCALE_STEP, scale_at
from placement.capacity.growth import GrowthCurves
from placement.capacity.headroom import HeadroomAnalysis
from placement.capacity.items import enlarged
from placement.capacity.offers import Offer
from placement.capacity.purchases import Purchase
from placement.capacity.runway import LoadTrend, Runway, load_trends
from placement.capacity.schedule import PurchaseOrder
from placement.capacity.splitting import SplitAlternative, TooLarge
from placement.capacity.study import CapacityStudy, Rates
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.usage import Usage, measure
from placement.networks.equipment import without_assumed_cloud
from placement.networks.exits import without_exits
from placement.networks.problem_format import write_network
from placement.networks.servers import write_servers
from placement.reliability.failures import FailureAnalysis


class TargetTraffic(NamedTuple):
    """The traffic that a purchase is for."""

    rates: Rates
    description: str  # as in "2 times today's traffic"
    asked: bool  # by scale, until or offers


@dataclass(frozen=True, eq=False, repr=False)
class CapacityPlan:
    """How much more traffic an infrastructure can carry, until when, and what to buy. It prints as these answers.

    Attributes:
        today: The date of day 0.
        growth: Each demand's rates in the time ahead. None if no growth was given.
        headroom: The factors on today's rates that are carried: `with_moves`, `as_placed`, `on_todays_routes` and
            `without_cloud`. Each has its `scale`, its `bound`, its checked `plan` and its `bottlenecks`.
        runway: The `early`, `middle` and `late` day on which the headroom is used up or, where it is unlimited, on
            which the cloud is first needed. None without growth.
        target: The traffic that the purchase is for.
        offers: What could be bought.
        lead_time: Days from order to service, for the offers that give none.
        currency: The unit that sums are shown with, if there is one.
        purchase: The `items` to buy, their `cost`, a lower `bound` on any cost, and the checked `plan` that serves the
            target with them. If no purchase is enough, the plan is None, and `obstacles` says why.
        orders: The items in the order of need, each with the `day` on which it is needed.
        idle_servers: The servers of today's that the purchase's plan does without.
        too_large: The `demands` without `split` that are too large for one server: today, where the headroom ends, or
            at the target's rates. None if there are none.
        with_split: The `splits` by service with which a smaller `purchase`, or none, is enough, and the `problem` that
            its plan solves. None if no such plan was found, or no demand is large enough to try.
        what_ifs: What each what-if would do to today's plan, if any were given.
        failures: What each single failure would do to it, if that was asked.
        notices: What was assumed on the way.
    """

    today: date
    growth: GrowthCurves | None
    headroom: HeadroomAnalysis
    runway: Runway | None
    target: TargetTraffic
    offers: tuple[Offer, ...]
    lead_time: int
    currency: str | None
    purchase: Purchase
    orders: tuple[PurchaseOrder, ...]
    idle_servers: tuple[str, ...]
    too_large: TooLarge | None
    with_split: SplitAlternative | None
    what_ifs: FailureAnalysis | None
    failures: FailureAnalysis | None
    notices: tuple[str, ...]
    _study: CapacityStudy

    def __repr__(self) -> str:
        lines = dict(self.answers)
        if self.what_ifs:
            lines["What if"] = str(self.what_ifs)
        if self.failures:
            lines["Failures"] = str(self.failures)
        return "\n".join(f"{title:<10}{text}" for title, text in lines.items())

    @property
    def answers(self) -> dict[str, str]:
        """Return the three answers in plain words, by their titles. A demand that is too large comes before them."""
        first = {"Too large": answers.describe_too_large(self)} if self.too_large else {}
        return first | {
            "Headroom": answers.describe_headroom(self.headroom),
            "Runway": answers.describe_runway(self),
            "Buy": answers.describe_purchase(self),
        }

    @property
    def problem(self) -> Problem:
        """Return the problem at today's rates."""
        return self._study.problem

    @property
    def target_problem(self) -> Problem:
        """Return the problem at the target's rates after the purchase, which the purchase's plan solves."""
        return enlarged(self._study.at(self.target.rates), self.purchase.items)

    @property
    def total_rate(self) -> float:
        """Return today's Mbit/s, of all demands together."""
        return float(self._study.rates.sum())

    @property
    def is_unlimited(self) -> bool:
        """Tell whether any traffic can be carried, as with a cloud."""
        return self.headroom.with_moves.scale == inf

    @property
    def purchase_gap(self) -> float | None:
        """Return the share by which the best purchase might be cheaper, or None if none was asked for or found."""
        if not self._has_purchase:
            return None
        if not self.purchase.cost:
            return 0.0
        return max(0.0, round(1 - self.purchase.bound / self.purchase.cost, 5))

    @property
    def avoided_by_split(self) -> list[bool]:
        """Tell for each of the `orders` whether a checked plan with split demands does without it."""
        items = [order.item for order in self.orders]
        return self.with_split.avoids(items) if self.with_split else [False] * len(items)

    @cached_property
    def load_trends(self) -> list[LoadTrend]:
        """Return each site's, link's and site-wide pool's load ahead on today's routes, the soonest to fill first."""
        growth = self.growth or GrowthCurves.only_today(self._study.rates)
        return load_trends(self._study, self.headroom.todays_placement, growth)

    @property
    def metrics(self) -> dict[str, Any]:
        """Return the main figures by their names in `metrics.json`. One that does not apply is None."""
        with_moves = self.headroom.with_moves
        as_placed = self.headroom.as_placed
        on_routes = self.headroom.on_todays_routes
        without_cloud = self.headroom.without_cloud
        purchase = self.purchase

        no_dates = Runway(None, None, None)
        runway = self.runway or no_dates
        until_full = no_dates if self.is_unlimited else runway
        return {
            "max_scale": with_moves.scale,
            "max_scale_bound": with_moves.bound,
            "max_scale_kept": as_placed.scale if as_placed else None,
            "max_scale_kept_bound": as_placed.bound if as_placed else None,
            "max_scale_unchanged": on_routes.scale if on_routes else None,
            "cloud_scale": without_cloud.scale if without_cloud else None,
            "short_of": with_moves.short_of if with_moves.bottlenecks else None,
            "total_rate": self.total_rate,
            "runway_days": until_full.middle,
            "runway_days_early": until_full.early,
            "runway_days_late": until_full.late,
            "cloud_days": runway.middle if self.is_unlimited else None,
            "purchase_cost": float(purchase.cost) if self._has_purchase else None,
            "purchase_bound": min(purchase.bound, purchase.cost) if self._has_purchase else None,
            "purchase_gap": self.purchase_gap,
            "servers_to_switch_off": len(self.idle_servers) if purchase.plan else None,
            "oversized_demands": len(self.too_large.demands) if self.too_large else 0,
            "purchases_avoided_by_split": sum(self.avoided_by_split) if self._has_purchase else None,
            "purchase_cost_with_split": float(self.with_split.purchase.cost) if self.with_split else None,
        }

    def problem_at(self, scale: float) -> Problem:
        """Return the problem at `scale` times today's rates. An infinite scale stands for a million."""
        return self._study.at(self._study.rates * min(scale, scale_at(LAST_SCALE_STEP)))

    def usage(self, plan: Plan, scale: float = 1.0) -> Usage:
        """Return a plan's load on every server and link at `scale` times today's rates."""
        return measure(self.problem_at(scale), plan)

    def date_of(self, day: int | None) -> date | None:
        """Return the date of a day that is counted from `today`, or None for None."""
        return None if day is None else self.today + timedelta(day)

    def order_date(self, order: PurchaseOrder) -> date | None:
        """Return the last date on which one of the `orders` can be placed, or None if it has no day of need."""
        if order.day is None:
            return None
        lead_days = order.item.offer.lead_days
        return self.date_of(order.day - (self.lead_time if lead_days is None else lead_days))

    def headroom_frame(self) -> pd.DataFrame:
        """Return a row for each kind of headroom: its factor, its bound, and what runs short first."""
        rows = [(name, found.scale, found.bound, found.short_of) for name, found in self.headroom.by_name.items()]
        return pd.DataFrame(rows, columns=["placement", "max_scale", "bound", "short_of"])

    def runway_frame(self) -> pd.DataFrame:
        """Return a row for each site, link and site-wide pool: its load today, its capacity, and when it is full."""
        rows = []
        for trend in self.load_trends:
            load = round(trend.expected_loads[0], 6)
            dates = [self.date_of(day) for day in trend.runway]
            rows.append((trend.kind, trend.name, trend.resource, load, trend.capacity, *dates))
        return pd.DataFrame(rows, columns=["kind", "name", "resource", "load", "capacity", "early", "date", "late"])

    def purchase_frame(self) -> pd.DataFrame:
        """Return a row for each item to buy: its place and cost, its dates, and whether `split` would avoid it."""
        rows = []
        for order, avoided in zip(self.orders, self.avoided_by_split, strict=True):
            offer, place, server = order.item
            dates = (self.date_of(order.day), self.order_date(order))
            rows.append((offer.model, " - ".join(place), server, offer.cost, *dates, order.scale, avoided))
        columns = [
            "model",
            "place",
            "server",
            "cost",
            "needed_by",
            "order_by",
            "needed_above_scale",
            "avoided_by_split",
        ]
        return pd.DataFrame(rows, columns=columns)

    def switch_off_frame(self) -> pd.DataFrame:
        """Return a row for each server that could be switched off, with what it costs to run."""
        servers = self.problem.network.server
        rows = [(name, servers[name].node, servers[name].fixed_cost) for name in self.idle_servers]
        return pd.DataFrame(rows, columns=["server", "node", "fixed_cost"])

    def write_enlarged_network(self, folder: str | Path) -> None:
        """Write the infrastructure after the purchase: `servers.csv`, and `network.json` if links are upgraded.

        Args:
            folder: A folder that exists.
        """
        network = without_assumed_cloud(without_exits(self.target_problem.network))
        write_servers(network.servers, Path(folder) / "servers.csv")
        if not all(item.is_server for item in self.purchase.items):
            write_network(network, Path(folder) / "network.json")

    @property
    def _has_purchase(self) -> bool:
        return self.target.asked and self.purchase.plan is not None
