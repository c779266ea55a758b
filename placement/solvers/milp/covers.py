"""Flow-cover cuts on the links (Nguyen, section 4.2), which `Milp(flow_covers=...)` adds to its program.

HiGHS takes no cuts during its search, so they are found in rounds at the root, and not at every node.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, combinations, islice
from math import inf
from typing import NamedTuple

from placement.model.network import Link
from placement.solvers.base import Clock
from placement.solvers.milp.model import Formulation
from placement.solvers.milp.relaxation import TOLERANCE, Relaxation, distance_from_half
from placement.solvers.milp.terms import Terms

_ROUNDS = 5
_MOST_COVERS = 2000  # to try for each link in a round


class CoverCuts(NamedTuple):
    """How many cuts were added, and the relaxation's cost without them and with them."""

    cuts: int
    bound_before: float
    bound_after: float


def add_flow_covers(model: Formulation, extra: int, clock: Clock) -> CoverCuts:
    """Add the covers that the model's relaxation violates, choosing each among `extra` more flows than it needs."""
    loads: dict[Link, Terms] = defaultdict(list)
    for flow in model.every_flow():
        if flow.is_split:  # A cover is a set of whole flows.
            continue
        for crossing in flow.crossings:
            if 0 < crossing.link.capacity < inf and flow.rates[crossing.leg]:
                loads[crossing.link].append((crossing.used, flow.rates[crossing.leg]))

    relaxation = Relaxation(model, clock)
    relaxation.solve()
    bound_before = relaxation.objective

    added = 0
    for _ in range(_ROUNDS):
        cuts = [cut for link, load in loads.items() for cut in _violated_covers(relaxation, link, load, extra)]
        if not cuts:
            break
        for terms, most in cuts:
            relaxation.cut(terms, most)
            model.require(terms, most=most)
        added += len(cuts)
        relaxation.solve()
    return CoverCuts(added, bound_before, relaxation.objective)


def _violated_covers(relaxation: Relaxation, link: Link, load: Terms, extra: int) -> Iterator[tuple[Terms, float]]:
    """Yield the terms and upper limit of each violated inequality 4.14 on a link, in shares of its capacity."""
    value = relaxation.value
    shares = [(used, rate / link.capacity) for used, rate in load]
    # The most fractional flows come first, and then those in use.
    shares.sort(key=lambda term: (distance_from_half(value(term[0])), -value(term[0])))
    fitting = sum(total <= 1 + TOLERANCE for total in accumulate(share for _, share in shares))
    size = fitting + 1

    for cover in islice(combinations(shares[: size + extra], size), _MOST_COVERS):
        excess = sum(share for _, share in cover) - 1
        if excess <= TOLERANCE:
            continue
        terms = [(used, min(share, excess)) for used, share in cover]
        most = 1 - sum(max(0.0, share - excess) for _, share in cover)
        if sum(value(used) * weight for used, weight in terms) > most + TOLERANCE:
            yield terms, most
