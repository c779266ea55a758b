"""Pools that serve the current routes until a change window, and the new ones after it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from placement.model.plan import Plan, PoolId, pool_counts
from placement.model.schedule import Counts
from placement.planning.loads import CapacityRows, Floats
from placement.scheduling.pools import PlannedPools
from placement.scheduling.timetable import Changeover

if TYPE_CHECKING:
    from forecasting import Scenarios


@dataclass(frozen=True)
class StagedPools(PlannedPools):
    """The pools of two plans, with what each step asks of them. While the routes are changed, either plan may run.

    Attributes:
        earlier: The same pools under the routes before the changeover.
        changeover: When the routes change.
        lasting: The pools of the new plan itself.
    """

    earlier: PlannedPools
    changeover: Changeover
    lasting: frozenset[PoolId]

    @classmethod
    def of(cls, rows: CapacityRows, plan: Plan, changeover: Changeover) -> "StagedPools":
        """Join a plan's pools with those that only the routes before it use."""
        problem = rows.problem
        sizes = plan.pool_sizes.copy()
        staying = pool_counts(problem, sizes)
        for (function, server), size in changeover.before.pool_sizes.items():
            if (function, problem.pool_host(function, server)) not in staying:
                sizes[function, server] = size
        earlier = PlannedPools(rows, changeover.before.with_pool_sizes(sizes))
        return cls(rows, plan.with_pool_sizes(sizes), earlier, changeover, frozenset(staying))

    def retired_from(self, pool: PoolId) -> int | None:
        """Return the end of the changeover for a pool that only the routes before it use, and else None."""
        return None if pool in self.lasting else self.changeover.end

    def scenarios(self, demands: "Scenarios") -> tuple[Floats, Floats]:
        """Return the scenarios of each pool's total in instances, as (pools, steps, scenarios), and their chances."""
        loads, chances = super().scenarios(demands)
        return self._by_stage(self.earlier.scenarios(demands)[0], loads, np.maximum), chances

    def needs(self, rates: Floats) -> tuple[Counts, Counts]:
        """Return the instances that must run, and those that must be left after a failure, as (pools, steps)."""
        running, after_loss = (
            self._by_stage(before, after, np.maximum)
            for before, after in zip(self.earlier.needs(rates), super().needs(rates), strict=True)
        )
        return running, after_loss

    def carried(self, rates: Floats) -> Floats:
        """Return each pool's traffic in instances at rates (demands, steps), as (pools, steps)."""
        return self._by_stage(self.earlier.carried(rates), super().carried(rates), np.maximum)

    def room(self, rates: Floats) -> Floats:
        """Return what all else leaves of each capacity at rates (demands, steps), as (rows, steps)."""
        return self._by_stage(self.earlier.room(rates), super().room(rates), np.minimum)

    def _by_stage(self, before: NDArray[Any], after: NDArray[Any], stricter: np.ufunc) -> NDArray[Any]:
        """Join two arrays whose second axis is the steps."""
        first = self.changeover.first
        end = self.changeover.end
        during = stricter(before[:, first:end], after[:, first:end])
        return np.concatenate([before[:, :first], during, after[:, end:]], axis=1)
