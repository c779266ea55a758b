"""The nodes that stand for a choice of exits.

Traffic that may leave the network at any of several nodes gets one added node as its target. A link without limit,
delay or price leads there from each of those nodes, so choosing a route chooses the exit.
"""

from collections.abc import Iterable
from dataclasses import replace

from placement.errors import PlacementError
from placement.model.network import Link, Network, Node
from placement.model.plan import Plan, Route
from placement.model.problem import Problem

_PREFIX = "exit "


def exit_node_id(exits: Iterable[str]) -> str:
    """Return the id of the node that stands for these exits, whatever their order.

    >>> exit_node_id(["FRA", "BER"])
    'exit BER/FRA'
    """
    return _PREFIX + "/".join(sorted(set(exits)))


def with_exits(network: Network, choices: Iterable[Iterable[str]]) -> Network:
    """Return the network with a node for each of these sets of exits.

    Raises:
        PlacementError: If the network has a node of its own with the id that one of them needs.
    """
    present = exit_nodes(network)
    nodes = list(network.nodes)
    links = list(network.links)
    for exits in sorted({tuple(sorted(set(choice))) for choice in choices}):
        name = exit_node_id(exits)
        if present.get(name) == exits:
            continue
        if name in network.node:
            raise PlacementError(f'The network has a node "{name}", which is the name of a choice of exits. Rename it.')
        nodes.append(Node(name, transit=False))
        links += [Link(node, name) for node in exits]
    return Network(tuple(nodes), tuple(links), network.servers)


def exit_nodes(network: Network) -> dict[str, tuple[str, ...]]:
    """Find the nodes that stand for a choice of exits, and are no sites.

    Args:
        network: That of an infrastructure or a problem.

    Returns:
        The exits that lead to each such node, by its id.
    """
    found = {}
    for node in network.nodes:
        if node.transit or not node.id.startswith(_PREFIX):
            continue
        if not network.links_from[node.id] and not network.servers_at[node.id]:
            found[node.id] = tuple(sorted(link.source for link in network.links if link.target == node.id))
    return found


def without_exits(network: Network) -> Network:
    """Return the network without the nodes that stand for a choice of exits, and without the links to them.

    Args:
        network: That of an infrastructure or a problem.
    """
    added = exit_nodes(network)
    if not added:
        return network
    nodes = tuple(node for node in network.nodes if node.id not in added)
    links = tuple(link for link in network.links if link.target not in added)
    return Network(nodes, links, network.servers)


def with_present_exits(problem: Problem, plan: Plan) -> Plan:
    """Return a plan that was made for other choices of exits, with its routes led on to this problem's.

    Each route leaves where it did, so it stays usable if that is still one of its service's exits.
    """
    added = exit_nodes(problem.network)

    def led_on(route: Route) -> Route:
        demand = problem.demand.get(route.demand)
        if demand is None or demand.target not in added:
            return route
        legs = ((*leg[:-1], demand.target) if leg and leg[-1].startswith(_PREFIX) else leg for leg in route.legs)
        return replace(route, legs=tuple(legs))

    routes = tuple(map(led_on, plan.routes))
    return plan if routes == plan.routes else replace(plan, routes=routes, fallbacks=())
