"""Shifting a split demand in stages, where there is room for only a part of what has to move."""

from collections.abc import Iterable
from dataclasses import replace
from math import ceil

from placement.explain.change_list.intermediate_state import Change, IntermediateState
from placement.model.actions import Routes
from placement.model.footprint import Row
from placement.model.plan import Route

_STEP = 0.01  # of a demand: a stage shifts whole percents, or all that is left
_ROUNDING = 1e-9  # of a demand


def next_stage(
    state: IntermediateState, demand: str, to_free: set[Row], *, least_percent: int, may_exceed_split: bool
) -> Change | None:
    """Find a change that fits now, and shifts as much of a demand as it can toward its routes in the new plan.

    Args:
        state: What runs now.
        demand: The id of a demand that is up, and whose service has `split`.
        to_free: The rows on which room is needed. Only traffic that loads one of them shifts.
        least_percent: The least of the demand that is worth shifting from one route to another, unless that is all.
        may_exceed_split: Whether the demand may take more routes than its service's `split` for a while.

    Returns:
        The change, or None if nothing can shift.
    """
    final_routes = state.plan.routes_of[demand]
    stage = _Stage(state, demand, least_percent, may_exceed_split)
    for source in state.live_routes[demand]:
        if not to_free.isdisjoint(state.rows_of(source)):
            for target in final_routes:
                stage.shift(source, target)
    return stage.change


def shifted(routes: Iterable[Route], source: Route, target: Route, share: float) -> Routes:
    """Return a demand's routes with a share taken off the way of `source`, and put on that of `target`."""
    ways = [*routes, replace(source, share=-share), replace(target, share=share)]
    shares = {route.way: share_on(ways, route) for route in ways}
    distinct = {route.way: route for route in ways}
    joined = [replace(distinct[way], share=round(total, 12)) for way, total in shares.items() if total > _ROUNDING]
    if len(joined) == 1:
        return (replace(joined[0], share=1),)
    return tuple(sorted(joined, key=lambda route: (-route.share, route.way)))


def share_on(routes: Iterable[Route], route: Route) -> float:
    """Return the share of a demand that these routes send on the way of `route`."""
    return sum(other.share for other in routes if other.way == route.way)


class _Stage:
    """One stage of a demand, to which the shifts between its routes are added one by one.

    Attributes:
        change: What makes all the shifts so far, or None if there is none.
    """

    def __init__(self, state: IntermediateState, demand: str, least_percent: int, may_exceed_split: bool) -> None:
        self._state = state
        self._demand = demand
        self._service = state.problem.service_of[demand]
        self._least_percent = least_percent
        self._may_exceed_split = may_exceed_split
        self._routes = state.live_routes[demand]
        self._final_routes = state.plan.routes_of[demand]
        self.change: Change | None = None

    def shift(self, source: Route, target: Route) -> None:
        """Shift as much as fits from a route that has more than it will in the end, to one that has less."""
        excess = share_on(self._routes, source) - share_on(self._final_routes, source)
        deficit = target.share - share_on(self._routes, target)
        whole = min(excess, deficit)
        if whole <= _ROUNDING:
            return

        if change := self._if_it_fits(source, target, whole) or self._largest_part(source, target, whole):
            self.change = change
            self._routes = change.routes

    def _largest_part(self, source: Route, target: Route, whole: float) -> Change | None:
        """Find by bisection the largest number of percents, below `whole`, that can shift."""
        fitting = self._least_percent
        too_many = ceil((whole - _ROUNDING) / _STEP)
        best = self._if_it_fits(source, target, fitting * _STEP) if fitting < too_many else None
        while best and fitting + 1 < too_many:
            middle = (fitting + too_many) // 2
            if change := self._if_it_fits(source, target, middle * _STEP):
                best = change
                fitting = middle
            else:
                too_many = middle
        return best

    def _if_it_fits(self, source: Route, target: Route, share: float) -> Change | None:
        """Return the stage with this shift added, or None if there is no room for it or it takes too many routes."""
        routes = shifted(self._routes, source, target, share)
        if len(routes) > max(self._service.split, len(self._routes)) and not self._may_exceed_split:
            return None
        if all(abs(share_on(routes, final) - final.share) <= _ROUNDING for final in self._final_routes):
            routes = self._final_routes

        change = self._state.change_to_switch(self._service.id, self._demand, routes)
        return None if self._state.rows_without_room(change) else change
