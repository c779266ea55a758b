"""What `capacity` found: as figures and tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipelines.reports.page import count
from placement.capacity.answers import Order, Rooms, Shopping
from placement.capacity.obstacles import Bottleneck
from placement.capacity.room import Room
from placement.capacity.runway import Growth, LoadTrend, Runway, load_trends
from placement.capacity.study import CapacityStudy, Rates


class Target(NamedTuple):
    rates: Rates
    words: str  # as in "2 times today's traffic"
    asked: bool  # by scale, until or offers


@dataclass(frozen=True)
class Findings:
    today: date  # day 0
    growth: Growth | None
    study: CapacityStudy
    rooms: Rooms
    runway: Runway | None  # where the room is unlimited, until the cloud is needed
    target: Target
    shopping: Shopping
    has_offers: bool
    lead_time: int

    @property
    def unlimited(self) -> bool:
        return self.rooms.moved.scale == inf

    @cached_property
    def load_trends(self) -> list[LoadTrend]:
        today = self.study.rates[:, None]
        return load_trends(self.study, self.rooms.placed, self.growth or Growth(np.zeros(1), today, today, today))

    @property
    def notices(self) -> list[str]:
        notices = []
        if self.rooms.replanned:
            why = (
                "No plan is in force (previous)"
                if self.rooms.kept is None
                else "What runs today breaks a limit or rule"
            )
            notices.append(f"{why}, so a new plan stands in for today's.")
        if self.rooms.today.rejected:
            notices.append(f"That plan leaves out {count(len(self.rooms.today.rejected), 'demand')} at today's rates.")
        if self.rooms.kept and self.study.problem.rules.survive:
            notices.append("The room as placed today does not count the rule survive, whose fallbacks start instances.")
        return notices

    @property
    def purchase_gap(self) -> float | None:
        purchase = self.shopping.purchase
        if purchase.plan is None or not self.target.asked:
            return None
        return max(0.0, round(1 - purchase.bound / purchase.cost, 5)) if purchase.cost else 0.0

    def date_of(self, day: int) -> date:
        return self.today + timedelta(day)

    def when(self, day: int | None) -> date | None:
        return None if day is None else self.date_of(day)

    def order_by(self, order: Order) -> date | None:
        lead = order.item.offer.lead_days
        return None if order.day is None else self.when(order.day - (self.lead_time if lead is None else lead))

    @property
    def metrics(self) -> dict[str, Any]:
        """An infinite figure becomes null in the file."""
        rooms = self.rooms
        purchase = self.shopping.purchase
        unknown = Runway(None, None, None)
        early, middle, late = unknown if self.unlimited else self.runway or unknown
        bought = purchase.plan is not None and self.target.asked
        return {
            "max_scale": rooms.moved.scale,
            "max_scale_bound": rooms.moved.bound,
            "max_scale_kept": rooms.kept and rooms.kept.scale,
            "max_scale_kept_bound": rooms.kept and rooms.kept.bound,
            "cloud_scale": rooms.own and rooms.own.scale,
            "short_of": shortage_words(rooms.moved.shortages) if rooms.moved.shortages else None,
            "total_rate": float(self.study.rates.sum()),
            "runway_days": middle,
            "runway_days_early": early,
            "runway_days_late": late,
            "cloud_days": self.runway.middle if self.runway and self.unlimited else None,
            "purchase_cost": float(purchase.cost) if bought else None,
            "purchase_bound": min(purchase.bound, purchase.cost) if bought else None,
            "purchase_gap": self.purchase_gap,
            "servers_to_switch_off": len(self.shopping.needless) if purchase.plan else None,
        }

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        servers = self.study.problem.network.server
        rooms = [(name, room.scale, room.bound, shortage_words(room.shortages)) for name, room in self.named_rooms]
        sites = [
            (x.kind, x.name, x.resource, round(x.loads[1, 0], 6), x.capacity, *map(self.when, x.runway))
            for x in self.load_trends
        ]
        orders = [
            (
                x.item.offer.model,
                " - ".join(x.item.place),
                x.item.server,
                x.item.offer.cost,
                self.when(x.day),
                self.order_by(x),
                x.scale,
            )
            for x in self.shopping.orders
        ]
        idle = [(name, servers[name].node, servers[name].fixed_cost) for name in self.shopping.needless]
        return {
            "room.csv": _table(rooms, "placement max_scale bound short_of"),
            "runway.csv": _table(sites, "kind name resource load capacity early date late"),
            "purchases.csv": _table(orders, "model place server cost needed_by order_by needed_above_scale"),
            "switch_off.csv": _table(idle, "server node fixed_cost"),
        }

    @property
    def named_rooms(self) -> list[tuple[str, Room]]:
        named = {
            "as placed today": self.rooms.kept,
            "without the cloud": self.rooms.own,
            "with moves": self.rooms.moved,
        }
        return [(name, room) for name, room in named.items() if room]


def shortage_words(shortages: Sequence[Bottleneck]) -> str:
    return "; ".join(map(str, shortages)) or "not known"


def money(amount: float) -> str:
    return f"{amount:,.2f}".removesuffix(".00")


def _table(rows: Sequence[Sequence[object]], columns: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns.split())
