"""A problem and its current plan, in the form that the search works on."""

from dataclasses import dataclass
from functools import partial

from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.solvers.kernel.graph import Index, capacities
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.tables import Tables, tabulate
from placement.solvers.kernel.walks import UNSERVED, decode_plan, encode
from placement.solvers.support import absorb_fill_and_drain, may_stand_by


@dataclass(frozen=True, slots=True)
class Encoding:
    problem: Problem
    previous: Plan | None
    narrowed: Problem  # the same, with `fill` and `drain` made part of the network
    tables: Tables
    index: Index
    capacity: Array  # (rows,), of the narrowed problem

    @classmethod
    def of(cls, problem: Problem, previous: Plan | None) -> "Encoding":
        narrowed = absorb_fill_and_drain(problem)
        tables, index = tabulate(narrowed, previous, partial(may_stand_by, problem, previous or Plan()))
        return cls(problem, previous, narrowed, tables, index, capacities(narrowed, index))

    def walks(self, plan: Plan | None) -> Array:
        return encode(plan, self.narrowed, self.tables, self.index)

    def plan(self, walks: Array, problem: Problem | None = None) -> Plan:
        """With pools sized for `problem`, which may have other rates."""
        return decode_plan(walks, problem or self.problem, self.tables, self.index)

    def rejections(self, walks: Array) -> int:
        return int((walks[: len(self.tables.demands), 0] == UNSERVED).sum())
