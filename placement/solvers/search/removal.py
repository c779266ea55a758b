"""Choosing the demands that a move takes out."""

from placement.solvers.kernel.jit import helper
from placement.solvers.kernel.walks import UNSERVED, same_walk, server_at, steps_of
from placement.solvers.search.annealer import Annealer, between, take, uniform
from placement.solvers.search.users import hot_row, large_user, risky_row, user_of, user_of_row

LARGEST_BUNDLE = 8  # demands that a move readily takes together


@helper
def pick_seed(annealer: Annealer) -> int:
    """A demand to build a move around: often one on the fullest of a few resources, or one that costs something."""
    load_state = annealer.load_state
    random = annealer.random
    costs = annealer.tables.costs[0]
    draw = uniform(random)
    demands = len(annealer.tables.demands)
    uncertain = len(load_state.cases.hours) > 0
    if draw < 0.3 and (costs.max_link or costs.max_server or not annealer.state[0].valid) and len(load_state.rows):
        line = user_of_row(annealer, hot_row(annealer))
        if line >= 0:
            return line
    if uncertain and draw < 0.6:
        line = large_user(annealer, risky_row(annealer))
        if line >= 0:
            return line
    if len(annealer.tables.standby) and uniform(random) < 0.3:
        line = between(random, demands, len(load_state.walks))
        if load_state.walks[line, 0] != UNSERVED:
            return line
    demand = between(random, 0, demands)
    for _ in range(8 if draw > 0.6 else 0):
        account = load_state.services[annealer.tables.demands[demand].service]
        if load_state.walks[demand, 0] == UNSERVED or account.gone or account.replicas or account.lateness:
            break
        demand = between(random, 0, demands)
    return demand


@helper
def take_group(annealer: Annealer, demand: int) -> None:
    """Take a demand alone, with its bundle, with the siblings on its walk, or with an instance's other users."""
    if demand >= len(annealer.tables.demands):
        take(annealer, demand)  # a line of standby instances
        return
    spec = annealer.tables.demands[demand]
    state = annealer.state[0]
    walks = annealer.load_state.walks
    service = annealer.tables.services[spec.service]
    first = state.taken
    draw = uniform(annealer.random)
    if annealer.marks[demand].taken:
        return
    take(annealer, demand)
    siblings = spec.end_sibling - spec.first_sibling
    if draw > 0.7 and not state.settled and service.end_demand - service.first_demand > min(siblings, LARGEST_BUNDLE):
        _take_fellow_users(annealer, demand)
    elif draw > 0.15 and uniform(annealer.random) * siblings**2 < LARGEST_BUNDLE**2:
        for sibling in range(spec.first_sibling, spec.end_sibling):
            if draw > 0.3 or same_walk(walks[sibling], annealer.saved[demand]):
                take(annealer, sibling)
        if draw < 0.3 or uniform(annealer.random) < 0.6:
            annealer.journal[first].party = state.taken - first


@helper
def rival(annealer: Annealer, demand: int) -> int:
    """A demand that holds something which this taken one had or could use, or -1."""
    tables = annealer.tables
    random = annealer.random
    if demand >= len(tables.demands):
        return user_of(annealer, ~between(random, 0, len(tables.graph.servers)))
    spec = tables.demands[demand]
    draw = uniform(annealer.random)
    service = tables.services[spec.service]
    if len(annealer.load_state.cases.hours) and uniform(random) < 0.7 and spec.end_reach > spec.first_reach:
        server = tables.graph.servers[tables.reach[between(random, spec.first_reach, spec.end_reach)]]
        return large_user(annealer, server.first_row if tables.needs.shape[1] else -1)
    if draw < 0.4 and annealer.saved[demand, 0] > 0:
        return user_of(annealer, annealer.saved[demand, between(random, 1, 1 + annealer.saved[demand, 0])])
    if draw < 0.7 and service.end_slot > service.first_slot:
        slot = tables.slots[between(random, service.first_slot, service.end_slot)]
        if slot.end_previous > slot.first_previous:
            return user_of(annealer, ~tables.previous[between(random, slot.first_previous, slot.end_previous)])
    if spec.end_reach > spec.first_reach:
        return user_of(annealer, ~tables.reach[between(random, spec.first_reach, spec.end_reach)])
    return -1


@helper
def _take_fellow_users(annealer: Annealer, demand: int) -> None:
    """Empty one of the demand's instances, so that it can close or move. Crowded ones are emptied more rarely."""
    service = annealer.tables.services[annealer.tables.demands[demand].service]
    walks = annealer.load_state.walks
    if annealer.saved[demand, 0] == UNSERVED or service.end_slot == service.first_slot:
        return
    position = between(annealer.random, 0, service.end_slot - service.first_slot)
    server = server_at(steps_of(annealer.saved, demand), position)
    slot = service.first_slot + position
    if annealer.tables.slots[slot].pool >= 0:
        for _ in range(between(annealer.random, 1, LARGEST_BUNDLE)):
            other = user_of(annealer, ~server)
            if other >= 0:
                take(annealer, other)
    first = annealer.tables.slots[slot].first_instance
    for instance in annealer.load_state.instances[first : first + annealer.load_state.open_count[slot]]:
        if instance.server == server and uniform(annealer.random) * instance.users < LARGEST_BUNDLE:
            for other in range(service.first_demand, service.end_demand):
                if server_at(steps_of(walks, other), position) == server:
                    take(annealer, other)
            return
