"""What a step of a change list does, in whole words."""

from collections.abc import Collection
from itertools import groupby
from operator import itemgetter

from placement.model.actions import Action, Verb
from placement.model.core_rules import pool_name
from placement.model.plan import Plan, Route
from placement.model.problem import Problem

_THE_CLOUD = "the cloud"


def describe_step(problem: Problem, current_plan: Plan, action: Action) -> str:
    """Write a step as an order, as in "Move function fw (service web) from server a-1 to the cloud"."""
    if action.demand is not None:
        verb = "Reroute" if action.demand in current_plan.routes_of else "Route"
        if not action.new_routes:
            verb = "Stop serving"
        return f"{verb} {_traffic_between(problem, action.demand) or f'demand {action.demand}'}"

    server = _describe_server(problem, action.server or "")
    verb = "Stop" if action.action is Verb.STOP else "Start"
    where = f"in {server}" if server == _THE_CLOUD else f"on {server}"
    if action.instance is not None:
        return f"{verb} an instance of {action.function} {where}"

    owner = _traffic_between(problem, action.service) or f"service {action.service}"
    function = f"function {short_function_name(action)} ({owner})"
    if action.action is Verb.MIGRATE:
        return f"Move {function} from {_describe_server(problem, action.from_server or '')} to {server}"
    return f"{verb} {function} {where}"


def step_name(problem: Problem, action: Action) -> str:
    """Name a step in words that stay the same from plan to plan, as in "stop fw of web on bern-1".

    Args:
        problem: The problem that the new plan answers.
        action: A step of its change list.
    """
    if action.demand is not None:
        return f"reroute {action.demand}"
    subject = action.function if action.position is None else problem.label((action.service, action.position))
    if action.action is Verb.MIGRATE:
        return f"migrate {subject} from {action.from_server} to {action.server}"
    return f"{action.action} {subject} on {action.server}"


def short_function_name(action: Action) -> str:
    """Return the name of a step's function, without the service's name that a generated one begins with."""
    return (action.function or f"number {(action.position or 0) + 1}").removeprefix(f"{action.service}:")


def _traffic_between(problem: Problem, name: str) -> str | None:
    """Spell out a name that is only two nodes, such as "4>7", or "4>7#2" for their second flow. None for any other."""
    pair, _, flow = name.partition("#")
    ends = pair.split(">")
    if len(ends) != 2 or not all(end in problem.network.node for end in ends):
        return None
    source, target = (f"node {end}" if end.isdigit() else end for end in ends)
    traffic = f"flow {flow}" if flow else "traffic"
    return f"{traffic} from {source} to {target}"


def _describe_server(problem: Problem, name: str) -> str:
    """Write "the cloud" for the one cloud server of a network, and else the server's name."""
    servers = problem.network.server
    is_cloud = name in servers and servers[name].cloud
    if is_cloud and sum(server.cloud for server in servers.values()) == 1:
        return _THE_CLOUD
    return f"server {name}"


def describe_routes(problem: Problem, action: Action, exits: Collection[str]) -> str | None:
    """Write a step's routes, if it has any, as in "weight 60 of 100: a > b on b/0 (fw) | weight 40 of 100: ..."."""
    texts = [_describe_route(problem, route, exits) for route in action.new_routes]
    if action.weights:
        total = sum(action.weights)
        texts = [f"weight {weight} of {total}: {text}" for weight, text in zip(action.weights, texts, strict=True)]
    return " | ".join(texts) or None


def _describe_route(problem: Problem, route: Route, exits: Collection[str]) -> str:
    """Write a route as its nodes, its hosts and its exit, as in "a > b > c on b/0 (fw, nat), leaves at c"."""
    service = problem.service[route.service]
    if service.edges:
        legs = []
        for edge, leg in zip(service.edges, route.legs, strict=True):
            nodes = " > ".join(node for node in leg if node not in exits)
            legs.append(f"{edge.source or 'source'} to {edge.target or 'target'}: {nodes}")
        text = "; ".join(legs)
    else:
        text = " > ".join(node for node in route.walk if node not in exits)

    text += _describe_hosts(problem, route)
    if exits_taken := dict.fromkeys(leg[-2] for leg in route.legs if len(leg) > 1 and leg[-1] in exits):
        text += f", leaves at {' and '.join(exits_taken)}"
    return text


def _describe_hosts(problem: Problem, route: Route) -> str:
    """Write where a route's functions run: " on b/0 (fw, nat)", or with a site's pool " through upf at b"."""
    service = problem.service[route.service]
    if not problem.site_pools.isdisjoint(service.chain):
        stops = zip(service.chain, route.servers, strict=True)
        return f" through {', '.join(pool_name(stop, problem.site_pools) for stop in stops)}"

    hosts = []
    for server, visits in groupby(zip(route.servers, service.chain, strict=True), key=itemgetter(0)):
        functions = ", ".join(function.removeprefix(f"{service.id}:") for _, function in visits)
        hosts.append(f"{server} ({functions})")
    return f" on {', '.join(hosts)}" if hosts else ""
