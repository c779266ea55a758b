"""Flow-cover cuts on the links (Nguyen, section 4.2).

HiGHS takes no cuts during its search, so they are found in rounds at the root, and not at every node.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, combinations
from math import inf
from typing import NamedTuple

from placement.model.network import Link
from placement.solvers.base import Clock
from placement.solvers.milp.flows import Terms
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.relaxation import TOLERANCE, Relaxation

_ROUNDS = 5
_MOST_COVERS = 2000  # to try for each link in a round


class Covers(NamedTuple):
    cuts: int
    bound_before: float
    bound_after: float


def add_flow_covers(model: Formulation, extra: int, clock: Clock) -> Covers:
    relaxation = Relaxation(model, clock)
    loads = defaultdict(list)
    for flow in model.every_flow():
        for item in flow.crossings:
            if 0 < item.link.capacity < inf and flow.rates[item.leg]:
                loads[item.link].append((item.used, flow.rates[item.leg]))
    relaxation.solve()
    before = relaxation.objective
    added = 0
    for _ in range(_ROUNDS):
        cuts = [cut for link, load in loads.items() for cut in _violated(relaxation, link, load, extra)]
        if not cuts:
            break
        for terms, most in cuts:
            relaxation.cut(terms, most)
            model.require(terms, most=most)
        added += len(cuts)
        relaxation.solve()
    return Covers(added, before, relaxation.objective)


def _violated(relaxation: Relaxation, link: Link, load: Terms, extra: int) -> Iterator[tuple[Terms, float]]:
    """Inequality 4.14, in shares of capacity. The most fractional flows come first, then those in use."""
    value = relaxation.value
    shares = [(used, rate / link.capacity) for used, rate in load]
    shares.sort(key=lambda term: (round(abs(value(term[0]) - 0.5), 6), -value(term[0])))
    size = 1 + sum(total <= 1 + TOLERANCE for total in accumulate(share for _, share in shares))
    for _, cover in zip(range(_MOST_COVERS), combinations(shares[: size + extra], size), strict=False):
        if (excess := sum(share for _, share in cover) - 1) > TOLERANCE:
            terms = [(used, min(share, excess)) for used, share in cover]
            most = 1 - sum(max(0.0, share - excess) for _, share in cover)
            if sum(value(used) * weight for used, weight in terms) > most + TOLERANCE:
                yield terms, most
