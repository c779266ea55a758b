"""Finding the links and servers that are in trouble, and the demands that use them."""

from placement.solvers.kernel.jit import Record, helper
from placement.solvers.kernel.load_prices import FULL
from placement.solvers.kernel.scenarios import total_risk
from placement.solvers.kernel.walks import NEXT_SEGMENT, contains, steps_of
from placement.solvers.search.annealer import Annealer, between, uniform

NOWHERE = 1 << 30  # in place of a step


@helper
def user_of(annealer: Annealer, step: int) -> int:
    """A random line, not yet taken, whose walk has this step, or -1."""
    walks = annealer.load_state.walks
    count = len(annealer.load_state.walks)
    if NEXT_SEGMENT < step < 0 and not annealer.load_state.hosted[~step]:
        return -1
    demand = between(annealer.random, 0, count)
    # A prime stride visits every demand once, in an order that differs from call to call.
    stride = (1_000_003, 1_299_709, 2_750_159, 7_368_787)[between(annealer.random, 0, 4)] % count
    for _ in range(count):
        if contains(steps_of(walks, demand), step) and not annealer.marks[demand].taken:
            return demand
        demand = demand + stride - (count if demand + stride >= count else 0)
    return -1


@helper
def overloaded_step(annealer: Annealer, demand: int) -> int:
    """A random step of the demand's walk that is over capacity, or NOWHERE."""
    rows = annealer.load_state.rows
    found = NOWHERE
    seen = 0
    for step in steps_of(annealer.load_state.walks, demand):
        if step == NEXT_SEGMENT:
            continue
        first = step if step >= 0 else annealer.tables.graph.servers[~step].first_row
        for row in range(first, first + (1 if step >= 0 else annealer.tables.needs.shape[1])):
            if _share(rows[row]) > FULL:
                seen += 1
                found = step if uniform(annealer.random) * seen < 1.0 else found
    return found


@helper
def victim_of(annealer: Annealer, demand: int) -> int:
    """A line to push out of this demand's way: from where it overloads something, or else adds to a risk. Or -1."""
    step = overloaded_step(annealer, demand)
    if step != NOWHERE:
        return user_of(annealer, step)
    cases = annealer.load_state.cases
    graph = annealer.tables.graph
    found = -1
    seen = 0.0
    if not len(cases.hours):
        return -1
    total_risk(cases, annealer.load_state.rows)
    for step in steps_of(annealer.load_state.walks, demand):
        if step == NEXT_SEGMENT:
            continue
        first = step if step >= 0 else graph.servers[~step].first_row
        for row in range(first, first + (1 if step >= 0 else annealer.tables.needs.shape[1])):
            seen += cases.rows[row].risk
            found = row if uniform(annealer.random) * seen < cases.rows[row].risk else found
    return large_user(annealer, found)


@helper
def user_of_row(annealer: Annealer, row: int) -> int:
    """A demand, not yet taken, that loads this row with a function or else by passing through, or -1."""
    graph = annealer.tables.graph
    if row < len(graph.links):
        return user_of(annealer, row)
    demand = user_of(annealer, ~((row - len(graph.links)) // annealer.tables.needs.shape[1]))
    for link in range(len(graph.links) if len(graph.relays) else 0):
        for relay in graph.relays[graph.links[link].first_relay : graph.links[link].end_relay]:
            if demand < 0 and relay.row == row:
                demand = user_of(annealer, link)
    return demand


@helper
def hot_row(annealer: Annealer) -> int:
    """An overloaded row if there is one, and else the fullest of a random half of the links or of the servers."""
    rows = annealer.load_state.rows
    links = len(annealer.tables.graph.links)
    costs = annealer.tables.costs[0]
    on_links = uniform(annealer.random) * (costs.max_link + costs.max_server) < costs.max_link
    found = 0
    top = -1.0
    for numbers in (annealer.limited_links, annealer.limited_servers):
        for row in numbers:
            share = _share(rows[row])
            if share > FULL:
                share = 2.0 + uniform(annealer.random)
            elif share <= top or (row < links) != on_links or uniform(annealer.random) < 0.5:
                continue
            if share > top:
                found = row
                top = share
    return found


@helper
def risky_row(annealer: Annealer) -> int:
    """A random row, each as likely as its risk is high."""
    rows = annealer.load_state.cases.rows
    total = 0.0
    for row in rows:
        total += row.risk
    left = total * uniform(annealer.random)
    for number in range(len(rows)):
        left -= rows[number].risk
        if left < 0.0:
            return number
    return -1


@helper
def large_user(annealer: Annealer, row: int) -> int:
    """The largest of a few demands that load a row, or -1."""
    found = -1
    for _ in range(between(annealer.random, 1, 6) if row >= 0 else 0):
        line = user_of_row(annealer, row)
        if 0 <= line < len(annealer.rank) and (found < 0 or annealer.rank[line] < annealer.rank[found]):
            found = line
    return found


@helper
def _share(row: Record) -> float:
    return row.load * row.scale
