"""Small problems for tests, and brute force to solve them."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, pairwise, permutations, product
from math import inf
from random import Random

import networkx as nx
from hypothesis import strategies as st

from placement import (
    Delay,
    Demand,
    DistanceCost,
    Edge,
    Function,
    Instance,
    Link,
    Network,
    Node,
    Plan,
    Pool,
    PooledInstance,
    Problem,
    Route,
    Rules,
    Server,
    Service,
    check,
)
from placement.model.checker import mismatches, route_violation
from placement.model.outages import after_failure, demands_hit, failure_domains, fallback_with, in_emergency
from placement.model.plan import pool_counts, pool_rates
from placement.model.problem import PRICED_TERMS, TERMS
from placement.solvers.standby import standby_options

seeds = st.integers(0, 10**6)
PLAIN_TERMS = [term for term in TERMS if term not in (*PRICED_TERMS, "nodes", "unserved")]


def line(rates=(40,), cpu=100, link=100, *, cloud=False, chain=("fw",), **function):
    """a - b - c with a server at each node, and one service from a to c."""
    nodes = [Node(name) for name in "abc"]
    links = [Link(*hop, link, 1.0) for hop in ("ab", "ba", "bc", "cb")]
    servers = [Server(f"{name}/0", name, {"cpu": cpu}) for name in "abc"]
    if cloud:
        nodes.append(Node("dc", transit=False))
        links += [Link(*hop, inf, 5.0) for name in "abc" for hop in ((name, "dc"), ("dc", name))]
        servers.append(Server("dc/0", "dc", cloud=True))
    demands = tuple(Demand(f"d{number}", "a", "c", rate) for number, rate in enumerate(rates))
    network = Network(tuple(nodes), tuple(links), tuple(servers))
    return Problem(network, (Function("fw", {"cpu": 1.0}, **function),), (Service("web", chain, demands),))


def along(demand, node, service="web"):
    """The route on `line` that runs the one function at this node."""
    cut = "abc".index(node)
    return Route(demand, service, (f"{node}/0",), (tuple("abc"[: cut + 1]), tuple("abc"[cut:])))


def random_problem(seed, *, nodes=4, services=3, demands=3, length=3):
    """A problem that may use every field, and often a previous plan that no longer fits it."""
    random = Random(seed)

    def maybe(value, otherwise, chance=0.5):
        return value if random.random() < chance else otherwise

    names = [f"n{number}" for number in range(random.randint(2, nodes))]
    links = [
        Link(a, b, maybe(random.choice([0, 8, 15, 15, 30, 30]), inf, 0.8), round(random.uniform(0.1, 3), 3))
        for a, b in permutations(names, 2)
        if random.random() < 0.8
    ]
    functions = tuple(
        Function(
            f"f{number}",
            {"cpu": random.choice([0, 0.5, 1]), **maybe({"memory": 0.3}, {}, 0.3)},
            maybe({random.choice(["cpu", "memory"]): random.randint(1, 4)}, {}),
            maybe(0.4, 0.0),
            random.random() < 0.75,
            random.choice([1, 1, 0.5, 1.5]),
            maybe(Delay(1, random.choice([0, 2]), 8, random.choice([0, 4]), maybe(5, inf)), Delay()),
        )
        for number in range(3)
    )
    servers = [
        Server(
            f"{name}/{number}",
            name,
            maybe({"cpu": random.choice([6, 12, 25]), **maybe({"memory": 8}, {}, 0.8)}, None, 0.85),
            maybe(tuple(function.id for function in random.sample(functions, 2)), None, 0.25),
            random.random() < 0.25,
        )
        for name in names
        for number in range(random.choice([0, 1, 1, 1, 2]))
    ]
    network = Network(tuple(Node(name, transit=random.random() < 0.8) for name in names), tuple(links), tuple(servers))

    def service(name):
        own, paths = [], None
        for number in range(random.randint(1, demands)):
            if not own or random.random() < 0.4:
                source, target = random.choice(names), random.choice(names)
                found = simple_paths(network, source, target)
                paths = maybe(tuple(random.sample(found, min(2, len(found)))), None)
            own.append(Demand(f"{name}d{number}", source, target, random.choice([0, 2, 3, 5, 8]), paths))
        chain = tuple(random.choice(functions).id for _ in range(maybe(random.randint(1, length), 0, 0.95)))
        return Service(name, chain, tuple(own), maybe(random.choice([5, 9, 14]), inf))

    weights = {
        term: random.choice([0.1, 1, 3])
        for term in PLAIN_TERMS
        if random.random() < (0.3 if term == "rejected" else 0.6)
    }
    all_services = tuple(service(f"s{number}") for number in range(random.randint(1, services)))
    problem = Problem(network, functions, all_services, maybe(3.0, 0.0), weights)
    routes = [random_route(problem, demand, random) for demand in problem.demand.values()]
    return problem, maybe(Plan(tuple(filter(None, routes))), None, 0.75)


def rich_problem(seed, **sizes):
    """A random problem that may also branch, pool, keep functions apart, forward at a cost, and have prices."""
    (problem, _), random = random_problem(seed, **sizes), Random(~seed)

    def maybe(value, otherwise, chance=0.4):
        return value if random.random() < chance else otherwise

    def priced(function):
        pool = Pool(random.choice([4, 10]), function.overhead, random.choice([0, 2]), random.choice([0, 3]))
        delay = replace(function.delay, queue=0)
        pooled = Function(function.id, function.load, rate_ratio=function.rate_ratio, delay=delay, pool=pool)
        return replace(maybe(pooled, function, 0.25), price=maybe(0.1, 0))

    def shaped(service):
        names = [
            f"{name}#{n}" if (n := service.chain[: k + 1].count(name)) > 1 else name
            for k, name in enumerate(service.chain)
        ]
        pairs = [*combinations(names, 2), *((None, name) for name in names), *((name, None) for name in names)]
        edges = tuple(
            Edge(*ends, random.choice([1, 0.5])) for ends in random.sample(pairs, min(len(pairs), len(names) + 1))
        )
        if names and random.random() < 0.5:
            service = replace(service, edges=edges, demands=tuple(replace(d, paths=None) for d in service.demands))
        return replace(service, distinct_nodes=maybe(True, False, 0.3), sla=maybe(2, 1), duration=maybe(0.5, 1))

    network = problem.network
    links = tuple(
        replace(link, price=maybe(random.choice([0.1, 0.4]), 0), risk=maybe(0.2, 0, 0.2)) for link in network.links
    )
    servers = tuple(
        replace(server, price=maybe({"cpu": random.choice([0.1, 0.5])}, {}), forwarding=maybe({"cpu": 0.5}, {}, 0.2))
        for server in network.servers
    )
    curves = [
        None,
        DistanceCost(2, -1, 0.8),
        DistanceCost(linear=0.7),
        DistanceCost(root=1, per_function=True),
        DistanceCost(0, 0.2, 2),
    ]
    problem = Problem(
        Network(network.nodes, links, servers),
        tuple(map(priced, problem.functions)),
        tuple(map(shaped, problem.services)),
        problem.downtime,
        {**problem.weights, "nodes": maybe(0.5, 0), "bandwidth": maybe(2, 1), "rejected": maybe(8, 1e6, 0.2)},
        relocation=random.choice(curves),
        transmission=random.choice(curves),
    )
    routes = [random_route(problem, demand, random) for demand in problem.demand.values()]
    routes = [replace(r, pooled=problem.pooled_positions(problem.service[r.service])) for r in routes if r]
    sites = [site for site in product(problem.pools, problem.network.server) if random.random() < 0.4]
    pooled = tuple(PooledInstance(f"old{number}", *site) for number, site in enumerate(sites))
    return problem, maybe(Plan(tuple(routes), pooled=pooled), None, 0.75)


def ruled_problem(seed, pose=random_problem, **sizes):
    """A random problem under a random mix of all rules, whose previous plan may have standby instances."""
    (problem, previous), random = pose(seed, **sizes), Random(f"rules {seed}")

    def maybe(value, otherwise, chance=0.3):
        return value if random.random() < chance else otherwise

    servers = tuple(
        replace(server, zone=maybe(random.choice(["east", "west"]), None, 0.7), fixed_cost=maybe(random.random(), 0))
        for server in problem.network.servers
    )
    functions = tuple(
        replace(
            function,
            min_instances=maybe(random.choice([2, 2, 3]), 1) if function.replicable and not function.pool else 1,
            spread=random.choice(["server", "node", "zone"]),
            max_instances=maybe(random.randint(1, 3), None, 0.25),
        )
        for function in problem.functions
    )
    services = tuple(replace(service, priority=maybe(random.choice([0.5, 3]), 1)) for service in problem.services)
    own = [service for service in services if not problem.pooled_positions(service)]
    rules = Rules(
        fill=maybe(random.choice([0.5, 0.8]), 1.0),
        max_moves=maybe(random.randint(0, 2), None),
        drain=tuple(server.id for server in servers if random.random() < 0.1),
        pin=tuple(service.id for service in own if random.random() < 0.2),
        survive=None if problem.pools else maybe(random.choice(["server", "node", "zone"]), None, 0.25),
    )
    weights = {**problem.weights, "unserved": maybe(0.7, 0)}
    network = replace(problem.network, servers=servers)
    problem = replace(problem, network=network, functions=functions, services=services, weights=weights, rules=rules)
    if previous:
        places = [Instance(s.id, k, server.id) for s in own for k in range(len(s.chain)) for server in servers]
        idle = [place for place in places if random.random() < 0.1 and place not in previous.instances]
        previous = replace(previous, standby=tuple(idle))
    return problem, previous


def without_rules(problem, names):
    """The problem without the rules that have these names in `support.RULES`."""
    rules = replace(problem.rules, **{name: getattr(Rules(), name) for name in names if hasattr(Rules, name)})
    off = {name: value for name, value in (("min_instances", 1), ("max_instances", None)) if name in names}
    services = tuple(replace(s, priority=1) if "priority" in names else s for s in problem.services)
    return replace(
        problem, functions=tuple(replace(f, **off) for f in problem.functions), services=services, rules=rules
    )


def leg_ends(service, demand, servers):
    return [
        (demand.source if tail is None else servers[tail].node, demand.target if head is None else servers[head].node)
        for tail, head, _ in service.graph.arcs
    ]


any_problem = st.sampled_from([random_problem, rich_problem, rich_problem])


def simple_paths(network, source, target):
    graph = nx.empty_graph(network.node, nx.DiGraph)
    graph.add_edges_from(network.link)
    return [(source,)] if source == target else [tuple(path) for path in nx.all_simple_paths(graph, source, target)]


def random_route(problem, demand, random):
    network, service = problem.network, problem.service_of[demand.id]
    if demand.paths:
        path = random.choice(demand.paths)
        spots = [(stop, server.id) for stop, node in enumerate(path) for server in network.servers_at[node]]
        chosen = sorted(random.choices(spots, k=len(service.chain))) if spots else []
        legs = tuple(path[a : b + 1] for a, b in pairwise([0, *(stop for stop, _ in chosen), len(path) - 1]))
        return Route(demand.id, service.id, tuple(server for _, server in chosen), legs)
    if not network.servers:
        return None
    servers = [random.choice(network.servers) for _ in service.chain]
    stops = leg_ends(service, demand, servers)
    legs = tuple(network.quickest_from(start).get(end, (start, end)) for start, end in stops)
    names = tuple(server.id if random.random() < 0.95 else "gone/0" for server in servers)
    return Route(demand.id, service.id, names, legs)


def routes_of(problem, demand):
    """Every route whose legs have no loop."""
    network, service = problem.network, problem.service_of[demand.id]
    sites = [Server(node, node) for node in network.node if network.servers_at[node]]
    for servers in product(*(sites if name in problem.site_pools else network.servers for name in service.chain)):
        options = product(*(simple_paths(network, *ends) for ends in leg_ends(service, demand, servers)))
        if demand.paths is not None:
            options = [
                tuple(path[start : end + 1] for start, end in pairwise([0, *cuts, len(path) - 1]))
                for path in demand.paths
                for cuts in combinations_with_replacement(range(len(path)), len(servers))
            ]
        routes = (Route(demand.id, service.id, tuple(server.id for server in servers), legs) for legs in options)
        yield from (route for route in routes if route_violation(problem, route) is None)


def brute_force(problem, previous, most=4000):
    """The least objective, inf if no plan is valid, or None if there are too many plans to try."""
    spares = standby_options(problem, previous or Plan())
    options, plans = {}, 2 ** len(spares)
    for demand in problem.demand.values():
        options[demand.id] = list(routes_of(problem, demand))
        if (plans := plans * (1 + len(options[demand.id]))) > most:
            return None
    relaxed, valid = without_rules(problem, ["survive"]), []
    for routes in product(*([None, *own] for own in options.values())):
        for standby in product(*([None, spare] for spare in spares)):
            plan = Plan.serving(problem, filter(None, routes), standby=filter(None, standby))
            if (assessment := check(relaxed, plan, previous)).valid:
                valid.append((assessment.objective, plan))
    valid.sort(key=lambda entry: entry[0])
    return next((objective for objective, plan in valid if _survives(problem, plan, options)), inf)


def _survives(problem, plan, options):
    emergency = in_emergency(problem)
    for failed, demands in demands_hit(problem, plan).items():
        down = set(failure_domains(problem)[failed])
        others = [[route for route in options[name] if down.isdisjoint(route.servers)] for name in demands]
        fallbacks = (fallback_with(problem, plan, failed, routes) for routes in product(*others))
        if not any(check(emergency, after_failure(problem, plan, fallback)).valid for fallback in fallbacks):
            return False
    return True


def balanced_problem(seed):
    """A tiny problem that mixes split, both kinds of pool and every rule, and often a previous plan.

    Rates and usable capacities are even, and either one demand splits in two or each only chooses servers. So some
    best plan sends whole Mbit/s along each route, which `balanced_brute_force` relies on.
    """
    random = Random(f"balanced {seed}")

    def maybe(value, otherwise, chance=0.3):
        return value if random.random() < chance else otherwise

    fill = maybe(0.5, 1.0, 0.2)
    survive = maybe(random.choice(["server", "server", "node", "zone"]), None)
    only_servers = maybe(True, False)
    network = _balanced_network(random, fill, limited_links=not only_servers)
    functions = tuple(_balanced_function(name, random, fill) for name in "fg")

    splits = [random.choice([2, 3]), 2] if only_servers else [maybe(2, 1, 0.75), 1]
    services = []
    for number, split in enumerate(splits[: random.randint(1, 2)]):
        chain = tuple(random.sample("fg", 1 if only_servers or number else random.randint(1, 2)))
        demand = Demand(f"d{number}", *random.choices(list(network.node), k=2), random.choice([2, 4, 4]))
        demand = replace(demand, paths=maybe(tuple(simple_paths(network, demand.source, demand.target)), None, 0.15))
        service = Service(f"s{number}", chain, (demand,), maybe(random.choice([2, 4]), inf), split=split)
        services.append(replace(service, distinct_nodes=maybe(True, False, 0.1), priority=maybe(3, 1)))
    if only_servers and len(services) == 2 and random.random() < 0.5:
        services = [replace(services[0], demands=services[0].demands + services[1].demands)]

    weights = {term: random.choice([0.1, 1, 3]) for term in ("migrations", "replications", "cloud", "hops")}
    weights |= {"nodes": maybe(0.5, 0, 0.1), "rejected": maybe(20, 1000)}
    transmission = maybe(DistanceCost(root=1), None, 0.1)
    problem = Problem(network, functions, tuple(services), maybe(1.0, 0.0, 0.1), weights, transmission=transmission)
    previous = maybe(_balanced_plan(problem, random), None, 0.7)
    rules = Rules(
        fill=fill,
        max_moves=maybe(random.randint(0, 1), None),
        drain=maybe((random.choice(network.servers).id,), (), 0.15),
        pin=maybe((random.choice(services).id,), (), 0.15),
        survive=survive,
        max_per_server=maybe(random.randint(1, 2), None, 0.15),
    )
    return replace(problem, rules=rules), previous


def _balanced_network(random, fill, *, limited_links):
    """Three servers on a line of two or three nodes."""
    names = "abc"[: random.choice([2, 2, 3])]
    hops = [hop for ends in pairwise(names) for hop in (ends, ends[::-1])]
    capacities = [2, 4, inf, inf] if limited_links else [inf]
    links = tuple(Link(*hop, random.choice(capacities) / fill, 1.0, price=random.choice([0, 0.2])) for hop in hops)
    servers = tuple(
        Server(
            f"{node}/{number}",
            node,
            {"cpu": random.choice([2, 4, 4, 6, 8]) / fill},
            cloud=random.random() < 0.15,
            price={"cpu": random.choice([0, 0.1, 0.5])},
            zone=random.choice(["east", "west"]),
            fixed_cost=random.choice([0, 0, 0.7]),
        )
        for number, node in enumerate(["a", "b", random.choice(names)])
    )
    return Network(tuple(Node(name, transit=random.random() < 0.9) for name in names), links, servers)


def _balanced_function(name, random, fill):
    """A function with instances of its own, a pool on each server or one at each site."""
    balance = random.choice([None, None, "server", "node", "node"])
    function = Function(
        name,
        delay=Delay(random.choice([0, 1])),
        min_instances=random.choice([1, 1, 1, 2]),
        spread=random.choice(["server", "node", "zone"]),
        max_instances=random.choice([None, None, None, 2, 3]),
    )
    if balance is None:
        overhead = {"cpu": random.choice([0, 0, 2])}
        return replace(function, load={"cpu": 1}, overhead=overhead, sync_ratio=random.choice([0, 0, 0, 1]))
    size = random.choice([2, 4]) / (fill if balance == "node" else 1)
    return replace(function, pool=Pool(size, {"cpu": 2}, random.choice([0, 1.5]), random.choice([0, 0, 2]), balance))


def _balanced_plan(problem, random):
    """A plan with shares and pools, which may break any limit."""
    routes = []
    for demand in problem.demand.values():
        routes += random.choice(list(shared_routes_of(problem, demand)) or [()])
    sizes = Counter({site: 1 for site in product(problem.pools, problem.network.server) if random.random() < 0.3})
    for function, host in pool_rates(problem, routes):
        servers = [name for name in problem.network.server if problem.pool_host(function, name) == host]
        sizes[function, random.choice(servers)] = random.randint(1, 2)
    return Plan.serving(problem, routes, sizes)


def shared_routes_of(problem, demand):
    """Every set of routes that a demand may take, with whole Mbit/s on each."""
    service = problem.service_of[demand.id]
    ways = [replace(route, pooled=problem.pooled_positions(service)) for route in routes_of(problem, demand)]
    for count in range(1, service.split + 1):
        for routes, cuts in product(combinations(ways, count), combinations(range(1, demand.rate), count - 1)):
            shares = [(end - start) / demand.rate for start, end in pairwise([0, *cuts, demand.rate])]
            yield tuple(replace(route, share=share) for route, share in zip(routes, shares, strict=True))


def balanced_brute_force(problem, previous, most=3000):
    """The least objective of a `balanced_problem`, inf if no plan is valid, or None after `most` plans.

    Any previous instance of a service with split may stand by, since the least share would keep it running anyway.
    """
    before = previous or Plan()
    relaxed = without_rules(problem, ["survive"])
    options = {name: list(shared_routes_of(problem, demand)) for name, demand in problem.demand.items()}
    kept = [instance for instance in before.instances if problem.service[instance.service].split > 1]
    spares = dict.fromkeys([*standby_options(problem, before), *kept])
    pools = _pool_options(relaxed, before)

    best = inf
    tried = 0
    for choice in sorted(product(*([*own, ()] for own in options.values())), key=lambda choice: choice.count(())):
        routes = [route for own in choice for route in own]
        lost = sum(problem.rejection_cost(d) for d, own in zip(problem.demand.values(), choice, strict=True) if not own)
        in_use = {instance for route in routes for instance in route.instances}
        rates = pool_rates(problem, routes)
        for cost, sizes, counts in pools:
            if lost + cost >= best:
                break
            if any(rate > counts[pool] * problem.pools[pool[0]].size for pool, rate in rates.items()):
                continue
            for standby in product(*([None, spare] for spare in spares if spare not in in_use)):
                tried += 1
                if tried > most:
                    return None
                plan = Plan.serving(problem, routes, sizes, standby=filter(None, standby))
                assessment = check(relaxed, plan, previous)
                if assessment.valid and assessment.objective < best and _has_fallbacks(problem, plan, before, options):
                    best = assessment.objective
    return best


def _pool_options(problem, previous):
    """The numbers of pooled instances that keep the rules while idle: their cost, by server, and by pool."""
    ranges = {}
    for function, server in product(problem.pools, problem.network.server):
        rate = sum(demand.rate for name, demand in problem.demand.items() if function in problem.service_of[name].chain)
        needed = problem.pools[function].needed(rate / problem.rules.fill) if rate else 0
        ranges[function, server] = range(1 + min(4, max(needed, previous.pool_sizes[function, server])))

    pools_only = Plan(pooled=previous.pooled)
    emptied = replace(problem, services=tuple(replace(service, demands=()) for service in problem.services))
    room = {server.id: server.holds("cpu") * problem.rules.fill for server in problem.network.servers}
    options = []
    for numbers in product(*ranges.values()):
        sizes = +Counter(dict(zip(ranges, numbers, strict=True)))
        instances = Counter(server for _, server in sizes.elements())
        if all(2 * count <= room[server] for server, count in instances.items()):
            idle = check(emptied, Plan.serving(emptied, (), sizes), pools_only)
            if idle.valid:
                options.append((idle.objective, sizes, pool_counts(problem, sizes)))
    return sorted(options, key=lambda option: option[0])


def _has_fallbacks(problem, plan, previous, options):
    """Whether some choice among each demand's `options` lets a plan survive every failure."""
    if not problem.rules.survive:
        return True
    emergency = in_emergency(problem)

    def holds(fallback):
        after = after_failure(problem, plan, fallback)
        if any(instance.server in failure_domains(problem)[fallback.failed] for instance in after.instances):
            return False
        return not any(mismatches(emergency, after)) and check(emergency, after, Plan(pooled=after.pooled)).valid

    fallbacks = []
    for failed, demands in demands_hit(problem, plan).items():
        choices = (sum(choice, ()) for choice in product(*(options[name] for name in demands)))
        fallbacks.append(next(filter(holds, (fallback_with(problem, plan, failed, own) for own in choices)), None))
        if fallbacks[-1] is None:
            return False
    return check(problem, replace(plan, fallbacks=tuple(fallbacks)), previous).valid


def in_unit(problem, factor):
    """The same problem with rates, and everything that follows from them, in another unit."""
    network = problem.network

    def scaled(amounts):
        return amounts and {resource: amount * factor for resource, amount in amounts.items()}

    links = tuple(replace(link, capacity=link.capacity * factor) for link in network.links)
    servers = tuple(replace(server, capacity=scaled(server.capacity)) for server in network.servers)
    functions = tuple(
        replace(f, overhead=scaled(f.overhead), delay=replace(f.delay, queue_rate=f.delay.queue_rate * factor))
        for f in problem.functions
    )
    services = tuple(
        replace(s, demands=tuple(replace(d, rate=d.rate * factor) for d in s.demands)) for s in problem.services
    )
    return replace(problem, network=Network(network.nodes, links, servers), functions=functions, services=services)


def star(room):
    """A chain of eight, and forty like servers round a hub that each hold `room` of its functions."""
    hosts = [f"h{number}" for number in range(40)]
    links = tuple(Link(*ends, 1000, 1) for host in hosts for ends in (("hub", host), (host, "hub")))
    network = Network(
        tuple(map(Node, ("hub", *hosts))), links, tuple(Server(f"{h}/0", h, {"cpu": room}) for h in hosts)
    )
    functions = tuple(Function(f"f{number}", overhead={"cpu": 1}) for number in range(8))
    service = Service("s", tuple(f.id for f in functions), (Demand("d", "hub", "hub", 1),), max_delay=16)
    return Problem(network, functions, (service,))
