"""A fallback for each failure that hits a plan, and the demands that must be given up for there to be one."""

from collections.abc import Mapping
from itertools import accumulate
from math import inf
from typing import NamedTuple

from placement.model.outages import demands_hit, failure_domains
from placement.model.plan import Plan, Route
from placement.model.problem import Problem
from placement.solvers.survival.rerouting import Rerouter

Routes = dict[str, Route]  # by demand


class Cover(NamedTuple):
    routes: dict[str, Routes]  # by failure
    given_up: set[str]


class _Attempt(NamedTuple):
    loss: float  # the cost of not serving those given up
    routes: Routes
    given_up: list[str]


def cover(problem: Problem, plan: Plan, known: Mapping[str, Routes]) -> Cover:
    """The failure that hits most goes first, since what it gives up makes room for the others.

    `known` has the routes found for a plan that served more.
    """
    rerouter = Rerouter(problem, plan)
    hit = demands_hit(problem, plan)
    domains = failure_domains(problem)
    found = Cover({}, set())
    served = dict.fromkeys(plan.route)
    for failed in sorted(hit, key=lambda name: -sum(problem.demand[demand].rate for demand in hit[name])):
        failure = _Failure(problem, rerouter, domains[failed], [name for name in hit[failed] if name in served])
        best = failure.best(known.get(failed, {}), list(served))
        found.routes[failed] = best.routes
        if best.given_up:
            rerouter.drop(best.given_up)
            found.given_up.update(best.given_up)
            served = {name: None for name in served if name not in found.given_up}
    return found


class _Failure:
    def __init__(self, problem: Problem, rerouter: Rerouter, down: list[str], hit: list[str]) -> None:
        self._problem = problem
        self._rerouter = rerouter
        self._down = down
        self._hit = sorted(hit, key=lambda name: -problem.demand[name].rate)

    def best(self, known: Routes, served: list[str]) -> _Attempt:
        """Tries ever more orders while any demand finds no route."""
        best = self._attempt(self._hit, known=known)
        for spreading in (True, False):
            if best.given_up:
                stranded_first = sorted(self._hit, key=set(best.given_up).__contains__, reverse=True)
                best = self._better(best, self._attempt(stranded_first, spreading=spreading))
        if not best.given_up:
            return best
        dearest_first = sorted(self._hit, key=self._worth, reverse=True)
        best = self._better(best, self._attempt(dearest_first))
        # Demands that are worth less may hold the room, though the failure does not hit them.
        cheapest_first = sorted(served, key=self._worth)
        lacking = self._rate(best.given_up)
        for rate in (lacking, 2 * lacking):
            totals = accumulate(self._problem.demand[name].rate for name in cheapest_first)
            victims = cheapest_first[: 1 + sum(total < rate for total in totals)]
            if best.given_up and self._loss(victims) < best.loss:
                best = self._better(best, self._attempt(dearest_first, victims=victims))
        return best

    def _attempt(
        self, order: list[str], *, known: Routes | None = None, victims: list[str] | None = None, spreading: bool = True
    ) -> _Attempt:
        gone = dict.fromkeys(victims or ())
        self._rerouter.fail(self._down, [*order, *gone], spreading=spreading)
        routes = self._rerouter.serve([name for name in order if name not in gone], known or {})
        given_up = [name for name in {**gone, **dict.fromkeys(order)} if name not in routes]
        return _Attempt(self._loss(given_up), routes, given_up)

    def _better(self, old: _Attempt, new: _Attempt) -> _Attempt:
        return new if (new.loss, len(new.given_up)) < (old.loss, len(old.given_up)) else old

    def _worth(self, name: str) -> float:
        """Of each of its Mbit/s."""
        demand = self._problem.demand[name]
        return self._problem.rejection_cost(demand) / demand.rate if demand.rate else inf

    def _rate(self, demands: list[str]) -> float:
        return sum(self._problem.demand[name].rate for name in demands)

    def _loss(self, demands: list[str]) -> float:
        return sum(self._problem.rejection_cost(self._problem.demand[name]) for name in demands)
