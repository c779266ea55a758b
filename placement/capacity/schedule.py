"""When each part of a purchase is needed, and which servers are not needed at all."""

from dataclasses import replace

from placement.capacity.frontier import Path, furthest
from placement.capacity.items import Item, enlarged
from placement.capacity.purchases import Purchase, servers_in_use
from placement.capacity.shortlist import Shortlist
from placement.capacity.study import CapacityStudy, Rates, serving_all
from placement.model.plan import Plan


def in_order_of_need(
    study: CapacityStudy, purchase: Purchase, rates: Rates, path: Path, last: int, start: Plan | None = None
) -> list[tuple[Item, int]]:
    """Each item, and the last step of the path that a checked plan carries with only the items before it."""
    clock = study.clock()
    waiting = list(purchase.items)
    ordered = list[tuple[Item, int]]()
    shortlist = Shortlist(study.at(rates), purchase.items)
    while waiting:
        bought = [item for item, _ in ordered]
        # A shorter search can only make a date earlier.
        so_far = replace(study, problem=enlarged(study.problem, bought), effort=study.effort / 4) if bought else study
        step, plan = furthest(so_far, path, last, [start], clock)
        waiting.remove(item := shortlist.most_useful(bought, waiting, clock))
        ordered.append((item, step))
        start = plan or start
    return ordered


def needless_servers(study: CapacityStudy, rates: Rates, plan: Plan) -> tuple[list[str], Plan]:
    """Servers that can all be switched off together, and the checked plan that does without them."""
    problem = study.at(rates)
    servers = problem.network.servers
    dearest = max((server.fixed_cost for server in servers), default=0.0) or 1.0
    # Where no running cost is given, each server counts alike. No work is pushed into a cloud for this.
    costs = [2.0 if server.cloud else 0.01 + server.fixed_cost / dearest for server in servers]
    priced = tuple(replace(server, fixed_cost=cost) for server, cost in zip(servers, costs, strict=True))
    problem = replace(problem, network=replace(problem.network, servers=priced))
    each = 0.1 / max(1, len(servers))
    thrifty = serving_all(problem, servers=each, cloud=2 * each, replications=each / 1000)
    fewer = study.carried(study.search(thrifty, study.clock(), plan), rates)
    if fewer and not any(
        server.cloud and server.id in servers_in_use(fewer) - servers_in_use(plan) for server in servers
    ):
        plan = min(fewer, plan, key=lambda option: sum(s.fixed_cost for s in priced if s.id in servers_in_use(option)))
    return [server.id for server in servers if not server.cloud and server.id not in servers_in_use(plan)], plan
