"""The shares of split demands: the best on given routes, on as few routes as will do, and in whole percents."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import floor, inf

import numpy as np
from scipy.sparse import csr_array

from placement.model.changes import reroute_price
from placement.model.checker import check, route_violation
from placement.model.footprint import Row, capacity_of, instance_footprint, route_footprint, sync_footprint
from placement.model.limit import SLACK
from placement.model.plan import Plan, Route, with_whole_shares
from placement.model.problem import Problem
from placement.model.terms import COST_TERMS, TermKind, count_moves, score
from placement.model.usage import measure
from placement.solvers.search.uncertainty import Uncertainty
from placement.solvers.standby import without_needless_standby
from placement.solvers.support import may_stand_by

SMALLEST_SHARE = 0.01  # that is worth configuring
_TIE = 1e-7  # the price of a further or a changed route, where nothing else prices one
_SMALL_SHARES_WORTH = 2e-4  # of the objective: what it may cost to do without shares below the smallest
_TOO_SMALL = 3  # the worst grade of untidiness
_ROUTE_CHECKS = 40_000  # The trials of one pass check at most so many routes in all.


class PlanCosts:
    """What plans cost: the objective, the risk in any scenarios, and a little for each further or changed route."""

    def __init__(self, problem: Problem, previous: Plan | None, uncertainty: Uncertainty | None) -> None:
        self._problem = problem
        self._previous = previous
        self._uncertainty = uncertainty

    def of(self, plan: Plan) -> float:
        """Return a plan's cost, or inf if it breaks a limit or a rule."""
        assessment = check(self._problem, plan, self._previous)
        if not assessment.valid:
            return inf
        previous = self._previous or Plan()
        routes = further_routes(plan, previous)
        cost = assessment.objective + upkeep_of_routes(self._problem, plan)
        if self._uncertainty is None:
            return cost + _TIE * routes
        moves = self._uncertainty.move * count_moves(replace(plan, pooled=()), previous)
        return cost + moves + (self._uncertainty.reroute + _TIE) * routes + self.risk(plan)

    def risk(self, plan: Plan, *, pools_grow: bool = True) -> float:
        """Return the expected cost of overloads on a plan's links and servers.

        With `pools_grow`, a pool takes as much of its server as its traffic needs, as it does in the search.
        Without, it takes what its instances use.
        """
        uncertainty = self._uncertainty
        if uncertainty is None:
            return 0.0
        problem = self._problem
        column = {name: number for number, name in enumerate(problem.demand)}
        index: dict[Row, int] = {}
        entries = []
        for route in plan.routes:
            for row, amount in _smooth_footprint(problem, route, pools_grow=pools_grow).items():
                entries.append((index.setdefault(row, len(index)), column[route.demand], amount, route.share))
        if not entries:
            return 0.0

        rows, columns, amounts, shares = map(np.array, zip(*entries, strict=True))
        shape = (len(index), len(column))
        fixed = _fixed_loads(problem, plan)
        for (function, server), size in ({} if pools_grow else plan.pool_sizes).items():
            for resource, use in problem.pools[function].uses.items():
                fixed["server", server, resource] += size * use
        load = csr_array((amounts, (rows, columns)), shape) @ uncertainty.rates + [[fixed[row]] for row in index]
        through = csr_array((shares.astype(float), (rows, columns)), shape) @ uncertainty.rates
        used = load / np.maximum([[capacity_of(problem.network, row)] for row in index], SLACK)

        low, high = uncertainty.ramp
        hour_price = np.array(
            [[uncertainty.link_hour if row[0] == "link" else uncertainty.server_hour] for row in index]
        )
        lost = through * (1 - 1 / np.maximum(used, 1.0))
        hourly = uncertainty.overload * lost + hour_price * np.clip((used - low) / (high - low), 0, 1)
        return float(hourly.sum(axis=0) @ uncertainty.hours)


def further_routes(plan: Plan, previous: Plan | None) -> int:
    """Count the demands whose routes or shares change, and the routes that demands have beyond their first."""
    before = (previous or Plan()).routes_of
    changed = sum(set(before.get(name, own)) != set(own) for name, own in plan.routes_of.items())
    return changed + len(plan.routes) - len(plan.routes_of)


def upkeep_of_routes(problem: Problem, plan: Plan) -> float:
    """Price each route beyond a demand's first like a reroute, so that traffic is split only where that pays."""
    return reroute_price(problem) * (len(plan.routes) - len(plan.routes_of))


def _smooth_footprint(problem: Problem, route: Route, *, pools_grow: bool = True) -> dict[Row, float]:
    """Return a route's load for each Mbit/s on limited links and servers, if pools had fractions of instances."""
    loads = defaultdict[Row, float](float)
    for (kind, first, second), amount in route_footprint(problem, route):
        if kind != "pool":
            loads[kind, first, second] += amount
        elif pools_grow:
            pool = problem.pools[first]
            for resource, use in pool.uses.items():
                loads["server", second, resource] += amount * use / pool.size
    return {row: amount for row, amount in loads.items() if amount and capacity_of(problem.network, row) < inf}


def _fixed_loads(problem: Problem, plan: Plan) -> dict[Row, float]:
    """Return the loads that no share changes: the overheads of a plan's own instances, and their sync traffic."""
    loads = defaultdict[Row, float](float)
    instances = defaultdict(list)
    for instance in plan.instances:
        instances[instance.service].append(instance)
        for row, amount in instance_footprint(problem, instance):
            loads[row] += amount

    for service, own in instances.items():
        rate = sum(demand.rate for demand in problem.service[service].demands if demand.id in plan.routes_of)
        for row, amount in sync_footprint(problem, service, own):
            loads[row] += amount * rate
    return loads


def plans_with(problem: Problem, previous: Plan | None, routes: Sequence[Route], old: Plan) -> Iterator[Plan]:
    """Yield the plan with these routes in place of an old plan's. If they free instances, also one that keeps those."""
    lean = Plan.serving(problem, routes, standby=old.standby)
    yield without_needless_standby(problem, lean, previous or Plan())
    freed = set(old.instances).difference(lean.instances)
    if kept := [instance for instance in freed if may_stand_by(problem, previous or Plan(), instance)]:
        roomy = Plan.serving(problem, routes, standby=[*old.standby, *kept])
        yield without_needless_standby(problem, roomy, previous or Plan())


def best_shares(
    problem: Problem, plan: Plan, flexible: Collection[str], peaks: Mapping[str, float] | None = None
) -> list[Route] | None:
    """Find the best shares of some demands on their routes in a plan, by a linear program. None if none fit.

    Args:
        problem: It has no site-wide pool. Delay limits are not looked at.
        plan: Its other demands keep their shares, and its pools may change their size.
        flexible: The ids of the demands whose shares are free.
        peaks: Rates at which to make the fullest link or server as empty as can be. Without, the shares cost least.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    routes = plan.routes
    is_free = np.array([route.demand in flexible for route in routes])
    pools = list(plan.pool_sizes)
    fullest = len(routes) + len(pools)  # the last column; those before it are the shares, and then the pools' sizes

    rows: dict[object, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    watched: dict[Row, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for column, route in enumerate(routes):
        whole = replace(route, share=1)
        rate = problem.demand[route.demand].rate
        rows[route.demand][column] = 1.0
        for row, amount in route_footprint(problem, whole):
            rows[row][column] += amount * rate
        for row, amount in _smooth_footprint(problem, whole).items():
            watched[row][column] += amount * (peaks[route.demand] if peaks else rate)
    for column, (function, server) in enumerate(pools, len(routes)):
        rows["pool", function, server][column] -= problem.pools[function].size
        for resource, amount in problem.pools[function].uses.items():
            rows["server", server, resource][column] += amount

    fixed = _fixed_loads(problem, plan)
    constraints = []
    for key, terms in rows.items():
        if not isinstance(key, tuple):
            constraints.append((terms, 1.0, 1.0))
        elif key[0] == "pool":
            constraints.append((terms, -inf, 0.0))
        else:
            constraints.append((terms, -inf, problem.rules.fill * capacity_of(problem.network, key) - fixed[key]))
    columns_of = defaultdict(list)
    for column, route in enumerate(routes):
        columns_of[route.demand].append(column)
    for row, terms in watched.items():
        users = {routes[column].demand for column in terms if is_free[column]}
        if any(len({terms.get(column, 0.0) for column in columns_of[name]}) > 1 for name in users):  # Shares matter.
            constraints.append(({**terms, fullest: -capacity_of(problem.network, row)}, -inf, -fixed[row]))

    costs = np.zeros(fullest + 1)
    costs[fullest] = 1.0
    if peaks is None:
        costs[: len(routes)] = [
            _cost_of_whole_route(problem, route) if free else 0 for route, free in zip(routes, is_free, strict=True)
        ]
        costs[len(routes) : fullest] = [
            problem.weight("resources") * problem.network.server[server].charges(problem.pools[function].uses)
            for function, server in pools
        ]
        costs[fullest] = max(problem.weight("max_link"), problem.weight("max_server"), 1e-4)

    entries = [
        (row, column, amount) for row, (terms, _, _) in enumerate(constraints) for column, amount in terms.items()
    ]
    in_row, in_column, amounts = zip(*entries, strict=True)
    matrix = csr_array((amounts, (in_row, in_column)), (len(constraints), fullest + 1))
    shares = np.array([route.share for route in routes], float)
    found = milp(
        costs,
        constraints=LinearConstraint(matrix, [low for _, low, _ in constraints], [high for _, _, high in constraints]),
        integrality=np.r_[np.zeros(len(routes)), np.ones(len(pools)), 0],
        bounds=Bounds(
            np.r_[np.where(is_free, 0, shares), np.zeros(len(pools) + 1)],
            np.r_[np.where(is_free, 1, shares), np.full(len(pools) + 1, inf)],
        ),
        options={"node_limit": 100, "presolve": False},  # After its presolve, HiGHS may write to the terminal.
    )
    if found.x is None:
        return None

    chosen = Plan(tuple(replace(route, share=share) for route, share in zip(routes, found.x.tolist(), strict=False)))
    kept: list[Route] = []
    for name, own in chosen.routes_of.items():
        kept += (
            with_whole_shares([route for route in own if route.share > SLACK])
            if name in flexible
            else plan.routes_of[name]
        )
    return kept


def _cost_of_whole_route(problem: Problem, route: Route) -> float:
    """Return by how much the objective grows with a route's share, from none of its demand to all."""
    costs = []
    for share in (0, 1):
        alone = Plan((replace(route, share=share),))
        terms = score(problem, alone, Plan(), measure(problem, alone))
        costs.append(
            sum(problem.weight(term.name) * terms[term.name] for term in COST_TERMS if term.kind is not TermKind.PEAK)
        )
    return costs[1] - costs[0]


def with_fewer_routes(problem: Problem, previous: Plan | None, plan: Plan, costs: PlanCosts) -> Plan:
    """Give each split demand its previous shares back, or take routes from it, wherever that costs no more."""
    before = (previous or Plan()).routes_of

    def trials(own: Sequence[Route]) -> Iterator[list[Route]]:
        old = before.get(own[0].demand, own)
        is_possible = not any(route_violation(problem, route) for route in old)
        if is_possible and set(old) != set(own) and max(len(old), len(own)) > 1:
            yield list(old)
        if len(own) > 2:
            yield with_whole_shares(own[:1])
        yield from _without_one_route(own)

    def cheapest(routes: Sequence[Route], old: Plan) -> tuple[float, Plan]:
        options = [(costs.of(option), option) for option in plans_with(problem, previous, routes, old)]
        return min(options, key=lambda option: option[0])

    return _improve(plan, costs.of(plan), trials, cheapest)


def with_even_loads(
    problem: Problem, previous: Plan | None, plan: Plan, costs: PlanCosts, peaks: Mapping[str, float]
) -> Plan:
    """Choose the shares that change in any case so that they load their servers and links evenly, at no more cost."""
    before = (previous or Plan()).routes_of
    changed = [name for name, own in plan.routes_of.items() if len(own) > 1 and set(own) != set(before.get(name, ()))]
    cost = costs.of(plan)
    for name in changed[: max(1, _ROUTE_CHECKS // max(1, len(plan.routes)))]:
        even = [route for route in best_shares(problem, plan, {name}, peaks) or () if route.demand == name]
        if not even:
            continue
        others = [route for route in plan.routes if route.demand != name]
        rounded = _in_steps(even, 100, max(range(len(even)), key=lambda number: even[number].share))
        trial = Plan.serving(problem, [*others, *rounded], standby=plan.standby)
        trial_cost = costs.of(trial)
        if trial_cost <= cost + _TIE:
            cost = trial_cost
            plan = trial
    return plan


def _without_one_route(routes: Sequence[Route]) -> Iterator[list[Route]]:
    """Yield a demand's routes without the smallest, whose share goes to each of the others in turn, or to all."""
    *others, smallest = sorted(routes, key=lambda route: -route.share)
    for number in reversed(range(len(others))):
        grown = replace(others[number], share=round(others[number].share + smallest.share, 12))
        yield [*others[:number], grown, *others[number + 1 :]]
    if len(others) == 1:
        yield with_whole_shares([smallest])
    elif others:
        yield _in_steps(with_whole_shares(others), 100, 0)


def _improve(
    plan: Plan,
    cost: float,
    trials: Callable[[Sequence[Route]], Iterable[list[Route]]],
    judge: Callable[[Sequence[Route], Plan], tuple[float, Plan]],
) -> Plan:
    """Take each demand's first trial that lowers the cost, until it has none or the effort is spent."""
    checks = max(2, _ROUTE_CHECKS // max(1, len(plan.routes)))
    waiting = list(plan.routes_of)
    while waiting and checks > 0:
        name = waiting.pop()
        others = [route for route in plan.routes if route.demand != name]
        for routes in trials(plan.routes_of[name]):
            checks -= 1
            trial_cost, trial = judge([*others, *routes], plan)
            if trial_cost < cost:
                cost = trial_cost
                plan = trial
                waiting.append(name)
                break
    return plan


def tidy_shares(problem: Problem, previous: Plan | None, plan: Plan) -> Plan:
    """Round a valid plan's shares to whole percents, or else to tenths of one, wherever that costs nothing.

    A share below `SMALLEST_SHARE` goes to the demand's other routes, or grows to that, if this costs next to nothing.
    """
    if not any(map(_untidiness, plan.routes_of.values())):
        return plan
    objective = check(problem, plan, previous).objective
    rejections = sum(problem.rejection_cost(problem.demand[name]) for name in plan.rejected)
    too_small = sum(_untidiness(own) == _TOO_SMALL for own in plan.routes_of.values())
    small_share_price = _SMALL_SHARES_WORTH * (objective - rejections) / max(1, too_small)

    def trials(own: Sequence[Route]) -> Iterator[list[Route]]:
        untidiness = _untidiness(own)
        if untidiness == _TOO_SMALL:
            yield from _without_one_route(own)
        for steps in (100, 1000)[:untidiness]:
            yield from (_in_steps(own, steps, number) for number in range(len(own)))

    def judge(routes: Sequence[Route], old: Plan) -> tuple[float, Plan]:
        trial = Plan.serving(problem, routes, old.pool_sizes, standby=old.standby)
        trial = replace(trial, fallbacks=old.fallbacks)
        if any(route.share <= 0 for route in trial.routes):
            return inf, old
        assessment = check(problem, trial, previous)
        if not assessment.valid:
            return inf, old
        grades = [_untidiness(own) for own in trial.routes_of.values()]
        return assessment.objective + small_share_price * grades.count(_TOO_SMALL) + _TIE * sum(grades), trial

    cost, _ = judge(plan.routes, plan)
    return _improve(plan, cost, trials, judge)


def _untidiness(routes: Sequence[Route]) -> int:
    """Grade a demand's shares: 0 for whole percents, 1 for tenths, 2 for finer ones, and 3 if one is too small."""
    if len(routes) == 1:
        return 0
    if min(route.share for route in routes) < SMALLEST_SHARE - 1e-12:
        return _TOO_SMALL
    return sum(any(abs(route.share - round(route.share, digits)) > 1e-12 for route in routes) for digits in (2, 3))


def _in_steps(routes: Sequence[Route], steps: int, taker: int) -> list[Route]:
    """Round the shares down to multiples of 1 / `steps`, but not below the smallest. Route `taker` gets the rest."""
    counts = [max(round(SMALLEST_SHARE * steps), floor(route.share * steps + 1e-6)) for route in routes]
    counts[taker] += steps - sum(counts)
    return [replace(route, share=count / steps) for route, count in zip(routes, counts, strict=True)]
