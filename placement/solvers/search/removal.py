"""Choose the demands that an iteration takes out: those on troubled links and servers, and their rivals."""

from placement.solvers.kernel.jit import Record, helper, inlined
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.scenarios import total_risk
from placement.solvers.kernel.walks import NEXT_SEGMENT, UNSERVED, contains, same_walk, server_at, steps_of
from placement.solvers.search.annealer import LARGEST_BUNDLE, Annealer, random_int, random_uniform, take_out

NOWHERE = 1 << 30  # in place of a step

# One draw chooses the kind of seed.
_FULLEST_ROW_BELOW = 0.3
_COSTLY_DEMAND_ABOVE = 0.6  # below it, the seed is on a risky row if the traffic is uncertain
_STANDBY_CHANCE = 0.3
_COSTLY_DEMAND_TRIES = 8

# One draw chooses who goes with a demand.
_ALONE_BELOW = 0.15
_SAME_WALK_BELOW = 0.3
_FELLOW_USERS_ABOVE = 0.7
_PARTY_CHANCE = 0.6  # that a whole bundle goes back on one walk

# One draw chooses where to look for a rival.
_OLD_WALK_BELOW = 0.4
_PREVIOUS_HOST_BELOW = 0.7
_LARGE_RIVAL_CHANCE = 0.7  # where the traffic is uncertain

_STRIDES = (1_000_003, 1_299_709, 2_750_159, 7_368_787)  # primes
_MOST_SAMPLED_USERS = 5


@helper
def pick_seed(annealer: Annealer) -> int:
    """Return a line to build an iteration around: often one on a very full row, or one that costs something."""
    load_state = annealer.load_state
    random = annealer.random
    costs = annealer.tables.costs[0]
    draw = random_uniform(random)
    demands = len(annealer.tables.demands)
    uncertain = len(load_state.scenarios.hours) > 0
    fullness_matters = costs.max_link > 0.0 or costs.max_server > 0.0 or not annealer.state[0].valid

    if draw < _FULLEST_ROW_BELOW and fullness_matters and len(load_state.rows):
        line = pick_user_of_row(annealer, _pick_fullest_row(annealer))
        if line >= 0:
            return line

    if uncertain and draw < _COSTLY_DEMAND_ABOVE:
        line = _pick_large_user(annealer, _pick_risky_row(annealer))
        if line >= 0:
            return line

    if len(annealer.tables.standby) and random_uniform(random) < _STANDBY_CHANCE:
        line = random_int(random, demands, len(load_state.walks))
        if load_state.walks[line, 0] != UNSERVED:
            return line

    demand = random_int(random, 0, demands)
    if draw > _COSTLY_DEMAND_ABOVE:
        for _ in range(_COSTLY_DEMAND_TRIES):
            account = load_state.services[annealer.tables.demands[demand].service]
            if load_state.walks[demand, 0] == UNSERVED or account.gone or account.replicas or account.lateness:
                break
            demand = random_int(random, 0, demands)
    return demand


@helper
def take_group(annealer: Annealer, line: int) -> None:
    """Take a demand out alone, with its bundle, with the siblings on its walk, or with an instance's other users."""
    if line >= len(annealer.tables.demands):
        take_out(annealer, line)  # a line of standby instances
        return
    spec = annealer.tables.demands[line]
    state = annealer.state[0]
    walks = annealer.load_state.walks
    service = annealer.tables.services[spec.service]
    first = state.taken
    draw = random_uniform(annealer.random)
    if annealer.marks[line].taken:
        return

    take_out(annealer, line)
    siblings = spec.end_sibling - spec.first_sibling
    has_other_users = service.end_demand - service.first_demand > min(siblings, LARGEST_BUNDLE)
    if draw > _FELLOW_USERS_ABOVE and not state.settled and has_other_users:
        _take_fellow_users(annealer, line)
    elif draw > _ALONE_BELOW and random_uniform(annealer.random) * siblings**2 < LARGEST_BUNDLE**2:
        for sibling in range(spec.first_sibling, spec.end_sibling):
            if draw > _SAME_WALK_BELOW or same_walk(walks[sibling], annealer.saved[line]):
                take_out(annealer, sibling)
        if draw < _SAME_WALK_BELOW or random_uniform(annealer.random) < _PARTY_CHANCE:
            annealer.journal[first].party = state.taken - first


@helper
def _take_fellow_users(annealer: Annealer, demand: int) -> None:
    """Empty one of the demand's instances, so that it can close or move. Crowded ones are emptied more rarely."""
    service = annealer.tables.services[annealer.tables.demands[demand].service]
    walks = annealer.load_state.walks
    if annealer.saved[demand, 0] == UNSERVED or service.end_slot == service.first_slot:
        return

    position = random_int(annealer.random, 0, service.end_slot - service.first_slot)
    server = server_at(steps_of(annealer.saved, demand), position)
    slot = service.first_slot + position
    if annealer.tables.slots[slot].pool >= 0:
        for _ in range(random_int(annealer.random, 1, LARGEST_BUNDLE)):
            other = pick_user(annealer, ~server)
            if other >= 0:
                take_out(annealer, other)

    first = annealer.tables.slots[slot].first_instance
    for instance in annealer.load_state.instances[first : first + annealer.load_state.open_count[slot]]:
        if instance.server == server and random_uniform(annealer.random) * instance.users < LARGEST_BUNDLE:
            for other in range(service.first_demand, service.end_demand):
                if server_at(steps_of(walks, other), position) == server:
                    take_out(annealer, other)
            return


@helper
def pick_rival(annealer: Annealer, line: int) -> int:
    """Return a line that holds something which this taken one had or could use, or -1."""
    tables = annealer.tables
    random = annealer.random
    if line >= len(tables.demands):
        return pick_user(annealer, ~random_int(random, 0, len(tables.graph.servers)))

    spec = tables.demands[line]
    service = tables.services[spec.service]
    uncertain = len(annealer.load_state.scenarios.hours) > 0
    has_reach = spec.end_reach > spec.first_reach
    old_steps = annealer.saved[line, 0]
    draw = random_uniform(random)
    if uncertain and random_uniform(random) < _LARGE_RIVAL_CHANCE and has_reach:
        server = tables.graph.servers[tables.reach[random_int(random, spec.first_reach, spec.end_reach)]]
        return _pick_large_user(annealer, server.first_row if tables.needs.shape[1] else -1)
    if draw < _OLD_WALK_BELOW and old_steps > 0:
        return pick_user(annealer, annealer.saved[line, random_int(random, 1, 1 + old_steps)])
    if draw < _PREVIOUS_HOST_BELOW and service.end_slot > service.first_slot:
        slot = tables.slots[random_int(random, service.first_slot, service.end_slot)]
        if slot.end_previous > slot.first_previous:
            return pick_user(annealer, ~tables.previous[random_int(random, slot.first_previous, slot.end_previous)])
    if has_reach:
        return pick_user(annealer, ~tables.reach[random_int(random, spec.first_reach, spec.end_reach)])
    return -1


@helper
def pick_victim(annealer: Annealer, demand: int) -> int:
    """Return a line to push out of this demand's way, from where it overloads a row or else adds to a risk, or -1."""
    step = pick_overloaded_step(annealer, demand)
    if step != NOWHERE:
        return pick_user(annealer, step)
    scenarios = annealer.load_state.scenarios
    if not len(scenarios.hours):
        return -1

    total_risk(scenarios, annealer.load_state.rows)
    found = -1
    seen = 0.0
    for step in steps_of(annealer.load_state.walks, demand):
        first, end = _rows_of_step(annealer, step)
        for row in range(first, end):
            seen += scenarios.rows[row].risk
            if random_uniform(annealer.random) * seen < scenarios.rows[row].risk:
                found = row
    return _pick_large_user(annealer, found)


# The users of a link or a server


@helper
def pick_user(annealer: Annealer, step: int) -> int:
    """Return a random line, not yet taken, whose walk has this step, or -1."""
    walks = annealer.load_state.walks
    count = len(walks)
    if NEXT_SEGMENT < step < 0 and not annealer.load_state.hosted[~step]:
        return -1

    # A prime stride visits every line once, in an order that differs from call to call.
    line = random_int(annealer.random, 0, count)
    stride = _STRIDES[random_int(annealer.random, 0, len(_STRIDES))] % count
    for _ in range(count):
        if contains(steps_of(walks, line), step) and not annealer.marks[line].taken:
            return line
        line += stride
        if line >= count:
            line -= count
    return -1


@helper
def pick_user_of_row(annealer: Annealer, row: int) -> int:
    """Return a line, not yet taken, that loads this row with a function or else by passing through, or -1."""
    graph = annealer.tables.graph
    if row < len(graph.links):
        return pick_user(annealer, row)
    server = (row - len(graph.links)) // annealer.tables.needs.shape[1]
    line = pick_user(annealer, ~server)
    if len(graph.relays):
        for link in range(len(graph.links)):
            for relay in graph.relays[graph.links[link].first_relay : graph.links[link].end_relay]:
                if line < 0 and relay.row == row:
                    line = pick_user(annealer, link)
    return line


@helper
def _pick_large_user(annealer: Annealer, row: int) -> int:
    """Return the largest of a few demands that load a row, or -1."""
    if row < 0:
        return -1
    found = -1
    for _ in range(random_int(annealer.random, 1, 1 + _MOST_SAMPLED_USERS)):
        line = pick_user_of_row(annealer, row)
        if 0 <= line < len(annealer.rank) and (found < 0 or annealer.rank[line] < annealer.rank[found]):
            found = line
    return found


# The links and servers that are in trouble


@helper
def pick_overloaded_step(annealer: Annealer, demand: int) -> int:
    """Return a random step of the demand's walk that is over capacity, or NOWHERE."""
    rows = annealer.load_state.rows
    found = NOWHERE
    seen = 0
    for step in steps_of(annealer.load_state.walks, demand):
        first, end = _rows_of_step(annealer, step)
        for row in range(first, end):
            if _share(rows[row]) > FULL:
                seen += 1
                if random_uniform(annealer.random) * seen < 1.0:
                    found = step
    return found


@helper
def _pick_fullest_row(annealer: Annealer) -> int:
    """Return an overloaded row if there is one, and else the fullest of a random half of the links or the servers."""
    rows = annealer.load_state.rows
    links = len(annealer.tables.graph.links)
    costs = annealer.tables.costs[0]
    on_links = random_uniform(annealer.random) * (costs.max_link + costs.max_server) < costs.max_link
    found = 0
    top = -1.0
    for numbers in (annealer.limited_links, annealer.limited_servers):
        for row in numbers:
            share = _share(rows[row])
            if share > FULL:
                share = 2.0 + random_uniform(annealer.random)  # Any overloaded row is as likely as another.
            elif share <= top or (row < links) != on_links or random_uniform(annealer.random) < 0.5:
                continue
            if share > top:
                found = row
                top = share
    return found


@helper
def _pick_risky_row(annealer: Annealer) -> int:
    """Return a random row, each as likely as its risk is high, or -1."""
    rows = annealer.load_state.scenarios.rows
    total = 0.0
    for row in rows:
        total += row.risk
    left = total * random_uniform(annealer.random)
    for number in range(len(rows)):
        left -= rows[number].risk
        if left < 0.0:
            return number
    return -1


@inlined
def _rows_of_step(annealer: Annealer, step: int) -> tuple[int, int]:
    """Return the range of the rows of a step's link or server."""
    if step == NEXT_SEGMENT:
        return 0, 0
    if step >= 0:
        return step, step + 1
    first = annealer.tables.graph.servers[~step].first_row
    return first, first + annealer.tables.needs.shape[1]


@helper
def _share(row: Record) -> float:
    return row.load * row.scale
