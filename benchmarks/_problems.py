"""Generated problems of the kinds that planners pose: which servers to switch on, and how to fill them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import dist
from random import Random

from placement import (
    Demand,
    Function,
    Link,
    Network,
    Node,
    Plan,
    Problem,
    Rules,
    Search,
    Server,
    Service,
    Stop,
)
from placement.networks.named import named_topology

Posed = tuple[Problem, Plan | None]


def _star(prices: list[list[float]]) -> tuple[tuple[Node, ...], tuple[Link, ...]]:
    """Customers that reach each site by a link of their own, at `prices[customer][site]`, and then go to a sink."""
    customers = [f"c{n}" for n in range(len(prices))]
    sites = [f"n{n}" for n in range(len(prices[0]))]
    links = [
        Link(customer, site, price=price)
        for customer, own in zip(customers, prices, strict=True)
        for site, price in zip(sites, own, strict=True)
    ]
    links += [Link(site, "sink") for site in sites]
    return tuple(Node(name, transit=False) for name in (*customers, *sites, "sink")), tuple(links)


def assignment(seed: int, size: int = 150) -> Posed:
    """Each function needs another amount on each server, and is cheap where it needs much."""
    random = Random(seed)
    servers = range(max(2, size // 12))
    needs = [[random.randint(1, 100) for _ in servers] for _ in range(size)]
    nodes, links = _star([[115 - need + random.randint(-12, 12) for need in own] for own in needs])
    room = [0.8 * sum(own[server] for own in needs) / len(servers) for server in servers]
    hosts = tuple(
        Server(f"s{n}", f"n{n}", {f"r{other}": room[n] if other == n else 100 * size for other in servers})
        for n in servers
    )
    functions = tuple(Function(f"f{n}", {f"r{k}": need for k, need in enumerate(own)}) for n, own in enumerate(needs))
    services = tuple(Service(f"v{n}", (f"f{n}",), (Demand(f"d{n}", f"c{n}", "sink", 1),)) for n in range(size))
    return Problem(Network(nodes, links, hosts), functions, services, weights={}), None


def sites(seed: int, size: int = 250) -> Posed:
    """Unequal sites in a plane. For an even seed they have a fixed cost; for an odd one, an instance has a price."""
    random = Random(seed)
    places = [(random.random(), random.random()) for _ in range(size + max(3, size // 6))]
    rates = [random.randint(5, 35) for _ in range(size)]
    nodes, links = _star([[round(10 * dist(place, site), 3) for site in places[size:]] for place in places[:size]])
    shares = [random.uniform(10, 160) for _ in places[size:]]
    plenty = random.choice([2, 3, 5])
    hosts = []
    for number, share in enumerate(shares):
        capacity = round(share * plenty * sum(rates) / sum(shares))
        cost = round(random.uniform(0, 90) + random.uniform(80, 120) * capacity**0.5)
        host = Server(f"s{number}", f"n{number}", {"cpu": capacity, "licence": 9})
        hosts.append(replace(host, price={"licence": cost}) if seed % 2 else replace(host, fixed_cost=cost))
    demands = [Demand(f"d{number}", f"c{number}", "sink", rate) for number, rate in enumerate(rates)]
    groups = [demands] if seed % 2 else [[demand] for demand in demands]
    services = tuple(Service(f"v{number}", ("f",), tuple(own)) for number, own in enumerate(groups))
    function = Function("f", {"cpu": 1}, {"licence": 1} if seed % 2 else {})
    return Problem(Network(nodes, links, tuple(hosts)), (function,), services, weights={}), None


def packing(seed: int, size: int = 180) -> Posed:
    """Like servers that hold two to four demands each. For an odd seed, all demands are of one service."""
    random = Random(seed)
    hosts = tuple(Server(f"s{number}", "n", {"cpu": 200}, fixed_cost=1) for number in range(size // 2 + 1))
    demands = [Demand(f"d{number}", "n", "n", random.randint(35, 120)) for number in range(size)]
    groups = [demands] if seed % 2 else [[demand] for demand in demands]
    services = tuple(Service(f"v{number}", ("f",), tuple(own)) for number, own in enumerate(groups))
    return Problem(Network((Node("n"),), (), hosts), (Function("f", {"cpu": 1}),), services, weights={}), None


def estate(seed: int, size: int = 24) -> Posed:
    """Chains on unequal servers in a real network, under a mix of rules, after the traffic has changed."""
    random = Random(seed)
    topology = named_topology("n7")
    names = [node.id for node in topology.nodes]
    links = tuple(Link(span.source, span.target, 12 * size, 1.0, price=0.01) for span in topology.spans)
    hosts = []
    for number in range(10):
        cpu = random.choice([6, 10, 16]) * size
        fixed_cost = round(random.uniform(0.8, 1.2) * (cpu / size) ** 0.7, 1)
        hosts.append(Server(f"s{number}", names[number % len(names)], {"cpu": cpu}, fixed_cost=fixed_cost))
    network = Network(tuple(Node(name) for name in names), links, tuple(hosts))
    functions = (
        Function("firewall", {"cpu": 0.8}, {"cpu": 4}, min_instances=random.choice([1, 2]), spread="node"),
        Function("nat", {"cpu": 0.4}, {"cpu": 2}),
        Function("inspection", {"cpu": 1.5}, {"cpu": 6}, max_instances=random.choice([None, size // 4])),
    )
    services = []
    for number in range(size // 3):
        chain = tuple(function.id for function in random.sample(functions, random.choice([1, 2, 2])))
        own = []
        for flow in range(3):
            source, target = random.sample(names, 2)
            own.append(Demand(f"d{number}.{flow}", source, target, random.randint(5, 45)))
        services.append(Service(f"v{number}", chain, tuple(own), priority=random.choice([1, 1, 5])))
    before = Problem(network, functions, tuple(services))
    previous, _ = Search(1, bound=False).solve(before, stop=Stop(iterations=20 * size), seed=seed).solved()

    for number, service in enumerate(services):
        demands = (replace(demand, rate=round(demand.rate * random.uniform(0.7, 1.5))) for demand in service.demands)
        services[number] = replace(service, demands=tuple(demands))
    drained = random.choice(previous.instances).server
    elsewhere = [s.id for s in services if all(i.server != drained for i in previous.instances if i.service == s.id)]
    forced = sum(instance.server == drained for instance in previous.instances)
    rules = Rules(random.choice([0.8, 0.9]), forced + random.randint(0, 3), (drained,), tuple(elsewhere[:1]))
    return replace(before, services=tuple(services), rules=rules), previous


def redrawn(problem: Problem, seed: int) -> Problem:
    """Another draw of a problem's family: each rate is up to a quarter higher or lower."""
    random = Random(f"redraw {seed}")
    services = []
    for service in problem.services:
        demands = (replace(demand, rate=demand.rate * random.uniform(0.75, 1.25)) for demand in service.demands)
        services.append(replace(service, demands=tuple(demands)))
    return replace(problem, services=tuple(services))


FAMILIES: Mapping[str, Callable[..., Posed]] = {
    "assignment": assignment,
    "sites": sites,
    "packing": packing,
    "estate": estate,
}
