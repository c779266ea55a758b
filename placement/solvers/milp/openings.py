"""Which servers to switch on, by a quick branch and bound on those choices alone, while demands may split.

One demand's move never pays for a server that many would share, and HiGHS spends long on the demands before it settles
the servers. This gives the search a draft to finish, and a bound that knows each fixed cost.
"""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from math import ceil, inf
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from pulp import LpVariable
from scipy.sparse import csr_array

from placement.model.plan import Plan
from placement.solvers.base import Clock
from placement.solvers.milp.highs import as_arrays
from placement.solvers.milp.model import Formulation, OutOfTime
from placement.solvers.milp.shares import read_routes

Values = NDArray[np.float64]

IMPROVEMENT = 1 - 1e-6  # an objective counts as better if it is below another times this
_WHOLE = 1e-6  # a value this near to a whole number is one
_ALLOWED_VIOLATION = 0.03  # of a row that was left out
_KEPT_SERVERS = 16  # for each function of each demand, on average, after the first LP
_ROUND_UP = 0.4  # a dive switches on what is above this
_SLICE = 0.5  # seconds of simplex between two looks at the clock and Ctrl-C


class _Branch(NamedTuple):
    """The bounds of the switches at one node of the search tree. Both are (switches,)."""

    least: Values
    most: Values


class Openings:
    """A branch and bound on a model's `switches`, with all its other variables relaxed.

    Most rows of the form "only if open" never bind, so each joins the relaxation when it is violated.
    """

    def __init__(self, model: Formulation, clock: Clock) -> None:
        program = as_arrays(model.lp)
        self._model = model
        self._clock = clock
        self._program = program
        self._switches = np.array([switch.index for switch in model.switches], np.int32)
        self._kept_columns = np.arange(program.variables)

        starts = np.r_[program.starts, program.entries]
        self._matrix = csr_array((program.weights, program.columns, starts), (program.rows, program.variables))
        self._left_out = (np.diff(starts) == 2) & (program.row_least < program.row_most)  # inequalities of two terms

        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("solver", "simplex")
        self._highs.addVars(program.variables, program.least, program.most)
        self._highs.changeColsCost(program.variables, self._kept_columns, program.costs)
        self._add_rows(~self._left_out)

    def bound(self) -> float:
        """Solve the relaxation, and return its cost as a lower bound.

        Call it before `drafts`, and only once: it goes on to drop the choices of server that are dearest.
        """
        bound, values = self._solve(inf)

        flows = list(self._model.every_flow())
        visits = np.unique(np.array([visit.used.index for flow in flows for visit in flow.visits], int))
        unused = visits[values[visits] < _WHOLE]
        reduced_costs = np.array(self._highs.getSolution().col_dual)
        cheapest_first = unused[np.argsort(reduced_costs[unused])]
        kept = _KEPT_SERVERS * sum(len(flow.intakes) for flow in flows)

        dropped = np.sort(cheapest_first[kept:])
        self._highs.deleteCols(len(dropped), dropped.astype(np.int32))
        self._kept_columns = np.setdiff1d(self._kept_columns, dropped)
        return bound

    def drafts(self, best_known: Callable[[], float]) -> Iterator[tuple[float, Plan]]:
        """Yield ever lower costs below `best_known()`, each with the routes of the demands that it settles."""
        columns = np.searchsorted(self._kept_columns, self._switches)
        root = _Branch(self._program.least[self._switches], self._program.most[self._switches])
        order = count()  # breaks ties between branches of equal cost
        waiting = [(-inf, next(order), root)]
        cutoff = inf
        while waiting:
            cost, _, branch = heapq.heappop(waiting)
            while True:  # Dive to the nearer side, and leave the other for later.
                cutoff = min(cutoff, best_known())
                if cost >= cutoff:
                    break
                self._highs.changeColsBounds(len(columns), columns, branch.least, branch.most)
                cost, values = self._solve(cutoff)
                if cost >= cutoff:
                    break

                if children := self._split(branch, values[self._switches]):
                    branch, farther = children
                    heapq.heappush(waiting, (cost, next(order), farther))
                else:
                    cutoff = cost * IMPROVEMENT
                    yield cost, self._draft(values)

    def _split(self, branch: _Branch, switches: Values) -> tuple[_Branch, _Branch] | None:
        """Branch on the switch whose fraction costs most, with the nearer side first. Return None if all are whole."""
        fractions = np.minimum(switches, 1 - switches)
        if fractions.max() < _WHOLE:
            return None
        costs = self._program.costs[self._switches] + 1e-9  # so that free switches go by their fractions
        chosen = np.argmax(np.where(fractions >= _WHOLE, fractions * costs, 0.0))

        on = _Branch(branch.least.copy(), branch.most)
        on.least[chosen] = 1.0
        off = _Branch(branch.least, branch.most.copy())
        off.most[chosen] = 0.0
        return (on, off) if switches[chosen] > _ROUND_UP else (off, on)

    def _solve(self, cutoff: float) -> tuple[float, Values]:
        """Solve, adding violated rows until there are none or the cost reaches `cutoff`.

        Returns:
            The cost, which is inf if no values fit, and the value of each of the program's variables.
        """
        program = self._program
        highs = self._highs
        values = np.zeros(program.variables)
        while True:
            if not self._clock.remaining:
                raise OutOfTime
            highs.setOptionValue("time_limit", highs.getRunTime() + min(_SLICE, self._clock.remaining))
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
                highs.setOptionValue("presolve", "off")  # or each slice would start again
                continue
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return inf, values

            values[self._kept_columns] = highs.getSolution().col_value
            sums = self._matrix @ values
            too_high = sums > program.row_most + _ALLOWED_VIOLATION
            too_low = sums < program.row_least - _ALLOWED_VIOLATION
            violated = self._left_out & (too_high | too_low)
            if highs.getObjectiveValue() >= cutoff or not violated.any():
                return highs.getObjectiveValue(), values
            self._add_rows(violated)
            self._left_out &= ~violated

    def _add_rows(self, wanted: NDArray[np.bool_]) -> None:
        """Give HiGHS the rows of the program where `wanted` is true."""
        rows = self._matrix[np.flatnonzero(wanted)][:, self._kept_columns]
        least = self._program.row_least[wanted]
        most = self._program.row_most[wanted]
        self._highs.addRows(rows.shape[0], least, most, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def _draft(self, values: Values) -> Plan:
        """Return the plan that serves only the demands whose routes these values settle."""
        fractional = np.abs(values - values.round()) > _WHOLE

        def value(variable: LpVariable) -> float:
            return float(values[variable.index])

        routes = []
        for flow in self._model.every_flow():
            whole = [] if flow.is_relaxed else [used for way in flow.ways for used in way.choices().values()]
            if not fractional[[variable.index for variable in (flow.rejected, *whole)]].any():
                own = read_routes(flow, value)
                if len(own) <= flow.service.split:
                    routes += own

        sizes = {site: ceil(value(size) - _WHOLE) for site, size in self._model.pool_size.items()}
        site_wide = {site: size for site, size in sizes.items() if site[0] in self._model.problem.site_pools}
        return Plan.serving(self._model.problem, routes, site_wide)
