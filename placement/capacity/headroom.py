"""Find the headroom: the largest factor on all rates at which everything is served within the rules."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from placement.capacity.frontier import LAST_SCALE_STEP, find_frontier, scale_at, scaling_path, step_of
from placement.capacity.lp_relaxation import Cut, LpRelaxation
from placement.capacity.needs import ServerGroup, largest_demand_bound
from placement.capacity.obstacles import LINKS, Bottleneck, find_obstacles
from placement.capacity.study import CapacityStudy, FixedPlacementStudy, Rates, belongs_to
from placement.model.checker import check
from placement.model.current_plan import left_alone
from placement.model.plan import Plan
from placement.model.problem import Problem, without_survive
from placement.model.rule_types import Violation
from placement.model.usage import measure
from placement.planning.current.fitting import fit_routes
from placement.planning.giving_way.promises import broken_fallbacks, broken_promises, with_fallbacks
from placement.solvers.base import Clock
from placement.wording import number

_NEAR = 1.15  # A bound within this factor of the headroom tells what runs short.
_BEYOND = 1.05  # Otherwise limits are lifted at this factor.
_SCARCE = 0.05  # of the most valuable capacity's value, above which a capacity is named as short
_NOTABLE = 0.02  # of all capacities' value, above which a kind of capacity is named
_NEARLY_FULLEST = 0.95  # of the highest share in use
_MOST_SERVICES_NAMED = 3
_MOST_VIOLATIONS_NAMED = 2


@dataclass(frozen=True, slots=True)
class Headroom:
    """How far all of today's rates can grow by one factor, and what stops them.

    Attributes:
        scale: The largest factor for which a plan was found. It is infinite if a plan holds at a million times the
            rates, and 0 if none holds at a thousandth.
        bound: A factor above which no plan exists.
        plan: The plan that was checked at `scale`.
        bottlenecks: What runs short first.
    """

    scale: float
    bound: float
    plan: Plan | None
    bottlenecks: tuple[Bottleneck, ...]

    @property
    def short_of(self) -> str:
        """Return the bottlenecks in words."""
        return describe_bottlenecks(self.bottlenecks)


@dataclass(frozen=True, slots=True)
class HeadroomAnalysis:
    """An infrastructure's headroom with and without moves, and the plan for today that it starts from.

    Attributes:
        with_moves: The headroom if instances may move.
        as_placed: That on exactly the current plan's instances, with any routes and without `survive`. None without
            a current plan.
        without_cloud: That with moves, on one's own servers alone. None if there is no cloud.
        todays_plan: A plan for today's rates: the current plan if it holds, and else the least change of it that
            was found.
        replanned: Whether `todays_plan` is a new plan.
        unchanged: The current plan's own instances and routes, even if they are overloaded. None without one.
        on_todays_routes: The headroom of `unchanged` under every rule, with its spares left idle. None without it.
    """

    with_moves: Headroom
    as_placed: Headroom | None
    without_cloud: Headroom | None
    todays_plan: Plan
    replanned: bool
    unchanged: Plan | None = None
    on_todays_routes: Headroom | None = None

    @property
    def todays_placement(self) -> Plan:
        """Return the plan whose load is today's: the current one, and only without one a new plan."""
        return self.unchanged or self.todays_plan

    @property
    def by_name(self) -> dict[str, Headroom]:
        """Return each headroom that applies, under its name in tables and charts."""
        named = {
            "on today's routes": self.on_todays_routes,
            "as placed today": self.as_placed,
            "without the cloud": self.without_cloud,
            "with moves": self.with_moves,
        }
        return {name: headroom for name, headroom in named.items() if headroom}


def describe_bottlenecks(bottlenecks: Iterable[Bottleneck]) -> str:
    """Return the bottlenecks as one phrase."""
    return "; ".join(map(str, bottlenecks)) or "not known"


def analyse_headroom(study: CapacityStudy) -> HeadroomAnalysis:
    """Find every kind of headroom. Each search starts from the plans that those before it found."""
    problem = study.problem
    as_placed = None
    unchanged = None
    on_todays_routes = None
    unmoved = None  # the current instances, if they carry today's rates
    if study.current is not None:
        as_placed = headroom_as_placed(study, study.current)
        unchanged = left_alone(problem, study.current)
        on_todays_routes = headroom_on_routes(study, unchanged)
        unmoved = study.checked(unchanged, study.rates)
        if unmoved is None and as_placed.plan:
            unmoved = study.checked(as_placed.plan, study.rates)

    todays_plan = unmoved or study.search(problem, study.clock())
    with_moves = headroom_with_moves(study, [todays_plan, as_placed.plan if as_placed else None])
    if todays_plan.rejected and with_moves.plan:
        todays_plan = study.checked(with_moves.plan, study.rates) or todays_plan

    on_own_servers = None
    if any(server.cloud for server in problem.network.servers):
        on_own_servers = headroom_with_moves(without_cloud(study), [todays_plan, with_moves.plan])
    replanned = unmoved is None
    return HeadroomAnalysis(with_moves, as_placed, on_own_servers, todays_plan, replanned, unchanged, on_todays_routes)


def headroom_with_moves(study: CapacityStudy, plans: Iterable[Plan | None] = ()) -> Headroom:
    """Find the headroom if instances may move. `plans` are any that the search might start from."""
    clock = study.clock()
    size_bound = largest_demand_bound(study.problem, timed=not study.elastic)
    relaxation = LpRelaxation(study.problem)
    cut = relaxation.tightest_cut(relaxation.capacity, clock)
    bound = cut.scale(relaxation.capacity)

    scale, plan = _largest_scale(study, min(bound, size_bound.scale), (study.current, *plans), clock)
    if scale == inf:
        return Headroom(inf, inf, plan, ())

    clock = study.clock()
    if scale:  # At the rates that were reached, more is known of how many instances it takes.
        closer = LpRelaxation(study.at(study.rates * scale))
        closer_cut = closer.tightest_cut(closer.capacity, clock)
        closer_bound = scale * closer_cut.scale(closer.capacity)
        if closer_bound < bound:
            relaxation = closer
            cut = closer_cut
            bound = closer_bound

    if scale and size_bound.scale <= min(bound, _NEAR * scale):
        bottlenecks = [Bottleneck(size_bound.lacking)]
    elif scale and bound <= _NEAR * scale:
        bottlenecks = _priced_bottlenecks(study.problem, relaxation, cut)
    else:
        bottlenecks = find_obstacles(study, just_beyond(study.rates, scale), clock, plan)
        if plan and bottlenecks:
            at_scale = study.at(study.rates * scale)
            bottlenecks = [_located(at_scale, plan, bottleneck) for bottleneck in bottlenecks]
            bottlenecks = [_with_finding(study, plan, scale, bottleneck) for bottleneck in bottlenecks]
        elif plan:
            bottlenecks = _priced_bottlenecks(study.problem, relaxation, cut)

    disproved = [rates.sum() / study.rates.sum() for rates in study.impossible if _is_multiple(rates, study.rates)]
    bound = min(bound, size_bound.scale, *disproved)
    return Headroom(scale, float(max(scale, bound)), plan, tuple(bottlenecks))


def headroom_as_placed(study: CapacityStudy, placed: Plan) -> Headroom:
    """Find the headroom on exactly the instances of `placed`, with any routes.

    Fallbacks start instances, so the rule `survive` does not count.
    """
    problem = without_survive(study.problem)
    placed = left_alone(problem, placed)
    fixed = FixedPlacementStudy(problem, placed, study.elastic, study.effort, study.seconds, study.seed)
    clock = fixed.clock()

    # Limits on delay are a little stricter in the routing problem, which a bound must not rest on.
    routing = fixed.routing_problem(fixed.rates)
    untimed = replace(routing, services=tuple(replace(service, max_delay=inf) for service in routing.services))
    relaxation = LpRelaxation(untimed)
    cut = relaxation.tightest_cut(relaxation.capacity, clock)
    lp_bound = cut.scale(relaxation.capacity)
    bound = min(lp_bound, largest_demand_bound(untimed, timed=False).scale)

    scale, plan = _largest_scale(fixed, bound, [placed], clock)
    if scale == inf:
        return Headroom(inf, inf, plan, ())

    if scale and lp_bound <= _NEAR * scale:
        bottlenecks = _priced_bottlenecks(untimed, relaxation, cut, by_server=True)
    else:
        beyond = fixed.at(just_beyond(fixed.rates, scale))
        bottlenecks = _violated_limits(beyond, plan or fit_routes(beyond, placed))
    return Headroom(scale, float(max(scale, bound)), plan, tuple(bottlenecks))


def headroom_on_routes(study: CapacityStudy, plan: Plan) -> Headroom:
    """Find the headroom of a plan in which nothing changes: no route, no pool and no spare."""
    if plan.rejected:
        return Headroom(0.0, 0.0, None, (Bottleneck(f"a route for demand {plan.rejected[0]}"),))

    def at(step: int) -> Problem:
        return study.at(study.rates * scale_at(step))

    def breaks_a_limit(step: int) -> bool:
        return not check(without_survive(at(step)), plan, plan).valid

    def has_no_fallback(step: int) -> bool:
        return with_fallbacks(at(step), plan) is None

    too_much = bisect_left(range(LAST_SCALE_STEP + 1), True, key=breaks_a_limit)
    bound = inf if too_much > LAST_SCALE_STEP else scale_at(too_much)
    survive = study.problem.rules.survive
    if survive:
        too_much = bisect_left(range(too_much), True, key=has_no_fallback)

    last = too_much - 1
    scale = scale_at(last) if too_much else 0.0
    checked = None
    if too_much:
        checked = with_fallbacks(at(last), plan) if survive else plan
    if last == LAST_SCALE_STEP:
        return Headroom(inf, inf, checked, ())

    limits = {rule.name: rule.describe(study.problem) for rule in study.problem.rules_in_use} | {"capacity": "capacity"}
    bottlenecks = [
        Bottleneck(limits[violation.rule], finding=_finding(study, plan, scale, violation.rule))
        for violation in _violations(at(too_much), plan)[:1]
    ]
    return Headroom(scale, bound, checked, tuple(bottlenecks))


def without_cloud(study: CapacityStudy) -> CapacityStudy:
    """Return the study without cloud servers. The links to a node that is only there for them carry nothing.

    The current plan may be in the cloud, so what it would take to leave does not count.
    """
    problem = study.problem
    network = problem.network
    ends = {end for demand in problem.demand.values() for end in (demand.source, demand.target)}

    cloud_nodes = set()
    for name, servers in network.servers_at.items():
        is_all_cloud = bool(servers) and all(server.cloud for server in servers)
        if is_all_cloud and not network.node[name].transit and name not in ends:
            cloud_nodes.add(name)

    links = [link if cloud_nodes.isdisjoint(hop) else replace(link, capacity=0.0) for hop, link in network.link.items()]
    own_servers = tuple(server for server in network.servers if not server.cloud)
    network = replace(network, links=tuple(links), servers=own_servers)
    rules = problem.rules.among([server.id for server in own_servers], problem.service)
    return replace(study, problem=replace(problem, network=network, rules=rules), current=None)


def _largest_scale(
    study: CapacityStudy, bound: float, plans: Iterable[Plan | None], clock: Clock
) -> tuple[float, Plan | None]:
    """Return the largest factor up to `bound` for which a plan is found, and that plan."""
    last = step_of(bound)
    known = list(plans)
    if last == LAST_SCALE_STEP:
        known.insert(0, study.serve(study.rates * scale_at(last), clock))

    step, plan = find_frontier(study, scaling_path(study), last, known, clock)
    if plan is None:
        return 0.0, None
    if step == LAST_SCALE_STEP:
        return inf, plan
    return scale_at(step), plan


def just_beyond(rates: Rates, scale: float) -> Rates:
    """Return rates a little above those that are carried."""
    return rates * max(_BEYOND * scale, scale_at(0))


def _is_multiple(rates: Rates, usual: Rates) -> bool:
    """Tell whether the rates are the usual ones times one factor."""
    return bool(usual.any() and np.allclose(rates * usual.sum(), usual * rates.sum(), atol=0))


def _priced_bottlenecks(
    problem: Problem, relaxation: LpRelaxation, cut: Cut, *, by_server: bool = False
) -> list[Bottleneck]:
    """Return the capacities that have a dual price in the bound, the most valuable kind first."""
    pricing = relaxation.pricing
    value = cut.prices * np.where(cut.prices > 0, relaxation.capacity, 0.0)
    scarce = value > _SCARCE * value.max(initial=0.0)

    link_rows = [row for row in np.argsort(-value, kind="stable") if row < len(pricing.hops) and scarce[row]]
    hops = tuple(pricing.hops[row] for row in link_rows)
    valued = [(value[link_rows].sum(), Bottleneck(LINKS, links=hops))]

    sites = {server.node for server in problem.network.servers}
    for resource in pricing.resources:
        groups = [group for group in pricing.groups if scarce[pricing.row(group, resource)]]
        nodes = tuple(dict.fromkeys(group.node for group in groups))
        servers: tuple[str, ...] = ()
        if by_server:
            servers = tuple(server.id for server in problem.network.servers if ServerGroup.of(server) in groups)
        bottleneck = Bottleneck(resource, nodes, servers=servers, everywhere=1 < len(nodes) == len(sites))
        valued.append((sum(value[pricing.row(group, resource)] for group in groups), bottleneck))

    valued.sort(key=lambda pair: -pair[0])
    return [bottleneck for amount, bottleneck in valued if amount > _NOTABLE * value.sum()]


def _located(problem: Problem, plan: Plan, bottleneck: Bottleneck) -> Bottleneck:
    """Return the bottleneck with the places where the plan has least of it left."""
    usage = measure(problem, plan)
    if bottleneck.what == LINKS:
        highest = max(usage.link_share.values(), default=0.0)
        links = tuple(hop for hop, share in usage.link_share.items() if share > _NEARLY_FULLEST * highest)
        return replace(bottleneck, links=links)

    servers = problem.network.server
    resource = bottleneck.what
    shares = {
        name: loads[resource] / servers[name].holds(resource)
        for name, loads in usage.server_load.items()
        if loads.get(resource)
    }
    highest = max(shares.values(), default=0.0)
    fullest = tuple(name for name, share in shares.items() if share > _NEARLY_FULLEST * highest)
    return replace(bottleneck, servers=fullest, nodes=tuple(dict.fromkeys(servers[name].node for name in fullest)))


def _with_finding(study: CapacityStudy, plan: Plan, scale: float, bottleneck: Bottleneck) -> Bottleneck:
    """Return the bottleneck with the place and the amount, if it is a rule. `plan` is the one that reached `scale`."""
    for rule in study.problem.rules_in_use:
        if rule.describe(study.problem) == bottleneck.what:
            return replace(bottleneck, finding=_finding(study, plan, scale, rule.name))
    return bottleneck


def _finding(study: CapacityStudy, plan: Plan, scale: float, rule: str) -> str:
    """Say what a plan breaks just beyond its headroom, or today if that is more. A breach of `rule` comes first."""
    factor = max(1.0, _BEYOND * scale)
    violations = _violations(study.at(study.rates * factor), plan)
    if not violations:
        return ""
    worst = next((violation for violation in violations if violation.rule == rule), violations[0])
    traffic = "today's traffic" if factor == 1 else f"{number(factor)} times today's traffic"
    return f"at {traffic}, {worst}"


def _violations(problem: Problem, plan: Plan) -> list[Violation]:
    """List the limits and rules that a plan breaks, the worst first."""
    found = [*broken_promises(problem, plan, plan), *check(without_survive(problem), plan, plan).violations]
    found += broken_fallbacks(problem, plan)
    return sorted(found, key=lambda violation: -(violation.excess or 0.0))


def _violated_limits(problem: Problem, plan: Plan) -> list[Bottleneck]:
    """Return what keeps the plan from serving the problem, in the checker's words."""
    if plan.rejected or not belongs_to(problem, plan):
        services = sorted({problem.service_of[name].id for name in plan.rejected})
        return [Bottleneck(f"a route through the instances of {name}") for name in services[:_MOST_SERVICES_NAMED]]
    violations = check(problem, plan, plan).faults[:_MOST_VIOLATIONS_NAMED]
    return [Bottleneck(f"the limit by which {violation}") for violation in violations]
