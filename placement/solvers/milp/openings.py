"""Which servers to switch on, by a quick branch and bound on those choices alone, while demands may split.

One demand's move never pays for a server that many would share, and HiGHS spends long on the demands before it settles
the servers. This gives the search a draft to finish, and a bound that knows each fixed cost.
"""

import heapq
from collections.abc import Callable, Iterator
from itertools import count
from math import inf
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csr_array

from placement.model.plan import Plan
from placement.solvers.base import Clock
from placement.solvers.milp.highs import as_arrays
from placement.solvers.milp.model import Formulation, OutOfTime

Values = Any  # (variables,)

_WHOLE = 1e-6  # how near a value must be
_BROKEN = 0.03  # by how much a row that was left out may fail
_CHOICES = 16  # that each demand keeps for each function, on average, after the first LP
_SLICE = 0.5  # seconds of simplex between two looks at the clock and Ctrl-C


class Openings:
    """The relaxation of a model. Most rows of the form "only if open" never bind, so each joins when it is broken."""

    def __init__(self, model: Formulation, clock: Clock) -> None:
        self._model = model
        self._clock = clock
        program = as_arrays(model.lp)
        self._program = program
        self._switches = np.array([switch.index for switch in model.switches], np.int32)
        starts = np.r_[program.starts, program.entries]
        self._matrix = csr_array((program.weights, program.columns, starts), (program.rows, program.variables))
        self._left_out = (np.diff(starts) == 2) & (program.row_least < program.row_most)
        self._kept = np.arange(program.variables)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("solver", "simplex")
        self._highs.addVars(program.variables, program.least, program.most)
        self._highs.changeColsCost(program.variables, self._kept, program.costs)
        self._add_rows(~self._left_out)

    def bound(self) -> float:
        """Call it first. It then drops the choices of server that the relaxation finds dearest."""
        bound, values = self._solve(inf)
        flows = list(self._model.every_flow())
        visits = np.unique(np.array([visit.used.index for flow in flows for visit in flow.visits], int))
        visits = visits[values[visits] < _WHOLE]
        by_cost = visits[np.argsort(np.array(self._highs.getSolution().col_dual)[visits])]
        dropped = np.sort(by_cost[_CHOICES * sum(len(flow.intakes) for flow in flows) :])
        self._highs.deleteCols(len(dropped), dropped.astype(np.int32))
        self._kept = np.setdiff1d(self._kept, dropped)
        return bound

    def drafts(self, known: Callable[[], float]) -> Iterator[tuple[float, Plan]]:
        """Ever better costs, below the best `known`. Each comes with the routes of the demands that are not split."""
        program = self._program
        switches = self._switches
        numbers = count()
        places = np.searchsorted(self._kept, switches)
        costs = program.costs[switches]
        waiting = [(-inf, next(numbers), program.least[switches], program.most[switches])]
        cutoff = inf
        while waiting:
            cost, _, least, most = heapq.heappop(waiting)
            while cost < (cutoff := min(cutoff, known())):  # Dive to the nearer side, and leave the other for later.
                self._highs.changeColsBounds(len(places), places, least, most)
                cost, values = self._solve(cutoff)
                doubt = np.minimum(values[switches], 1 - values[switches])
                if cost < cutoff and doubt.max() < _WHOLE:
                    cutoff = cost * (1 - 1e-6)
                    yield cost, self._draft(values)
                elif cost < cutoff:
                    chosen = np.arange(len(switches)) == np.argmax((doubt >= _WHOLE) * doubt * (costs + 1e-9))
                    on = (np.maximum(least, chosen), most)
                    off = (least, most * ~chosen)
                    (least, most), other = (on, off) if values[switches][chosen][0] > 0.4 else (off, on)
                    heapq.heappush(waiting, (cost, next(numbers), *other))

    def _solve(self, cutoff: float) -> tuple[float, Values]:
        """The cost is inf if no values fit."""
        program = self._program
        highs = self._highs
        values = np.zeros(self._program.variables)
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
            values[self._kept] = highs.getSolution().col_value
            sums = self._matrix @ values
            broken = self._left_out & ((sums > program.row_most + _BROKEN) | (sums < program.row_least - _BROKEN))
            if highs.getObjectiveValue() >= cutoff or not broken.any():
                return highs.getObjectiveValue(), values
            self._add_rows(broken)
            self._left_out &= ~broken

    def _add_rows(self, wanted: Any) -> None:
        rows = self._matrix[np.flatnonzero(wanted)][:, self._kept]
        program = self._program
        limits = program.row_least[wanted], program.row_most[wanted]
        self._highs.addRows(rows.shape[0], *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def _draft(self, values: Values) -> Plan:
        split = np.abs(values - values.round()) > _WHOLE
        is_set = values > 0.5
        whole = (f for f in self._model.every_flow() if not split[[v.index for v in f.choices().values()]].any())
        routes = (flow.route(lambda variable: is_set[variable.index]) for flow in whole)
        return Plan.serving(self._model.problem, filter(None, routes))
