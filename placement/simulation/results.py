"""What a replay found: each policy's bill, and what the best one saves."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property

import pandas as pd
from scipy.special import stdtrit

from placement.errors import require_known
from placement.model.network import Network
from placement.model.schedule import counts_frame
from placement.planning.loads import Floats
from placement.simulation.caution import CautionPoint
from placement.simulation.comparison import Saving, paired_interval, shortest_block
from placement.simulation.headline import describe_replay
from placement.simulation.records import ChanceBand, PolicyRun
from placement.simulation.static import STATIC
from placement.wording import number

_NO_NETWORK = Network((), ())


@dataclass(frozen=True, repr=False)
class Replay:
    """How each policy fared on the same past traffic. It prints as a table and a summary.

    Attributes:
        runs: Each policy's run, by the policy's name and by seed.
        times: Of each step that was replayed.
        load: The total Mbit/s in each step.
        runnable: The names of the policies that do not need to know the future.
        notices: What was assumed.
        step_hours: The length of a step.
        period: The number of steps between two planning times.
        network: Has the servers that the runs' pooled instances are on.
        points: Each policy's runs with the first seed, from the boldest to the most cautious.
        lower_bound: A total cost that no policy can be below, even with hindsight. It is the mean over the seeds.
    """

    runs: Mapping[str, Mapping[int, PolicyRun]]
    times: pd.DatetimeIndex
    load: Floats
    runnable: tuple[str, ...]
    notices: tuple[str, ...] = ()
    step_hours: float = 1.0
    period: int = 1
    network: Network = _NO_NETWORK
    points: tuple[CautionPoint, ...] = ()
    lower_bound: float | None = None

    def __repr__(self) -> str:
        columns = ["total_cost", "planned_moves", "forced_moves", "replica_hours", "cloud_hours", "overload"]
        return f"{self.to_frame()[columns].to_string(float_format=number)}\n{self.summary}"

    def to_frame(self) -> pd.DataFrame:
        """Return each policy's total cost and other figures, as means over the seeds. The cheapest is first."""
        return self.by_seed.groupby("policy").mean().sort_values("total_cost", kind="stable")

    @cached_property
    def by_seed(self) -> pd.DataFrame:
        """The same figures, with a row for each policy and seed.

        `total_cost` is the money that is `spent`, and the `penalty` for the `lost_share` of the traffic.
        """
        totals = {(name, seed): self._figures(run) for name, seed, run in self._each_run()}
        return pd.DataFrame.from_dict(totals, orient="index").rename_axis(["policy", "seed"])

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Each policy at each level of caution, as `policy, notches, settings, total_cost, spent, lost_share`."""
        rows = []
        for point in self.points:
            settings = " ".join(f"{name}={value:.4g}" for name, value in point.knobs.items())
            rows.append({**point._asdict(), "settings": settings, **self._figures(point.run)})
        return pd.DataFrame(rows, columns=["policy", "notches", "settings", "total_cost", "spent", "lost_share"])

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """Half the width of the 95% interval of each mean over the seeds, by Student's t. NaN for one seed."""
        groups = self.by_seed.groupby("policy")
        return groups.sem() * stdtrit(groups.count() - 1, 0.975)

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """What happened and what it cost, with a row for each policy, seed and step."""
        rows = []
        for name, seed, run in self._each_run():
            for time, step in zip(self.times, run.steps, strict=True):
                cost = step.bill(run.costs).total
                rows.append({"policy": name, "seed": seed, "ds": time, **asdict(step), "cost": cost})
        return pd.DataFrame(rows).astype({"violations": int})

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The pooled instances that were ready at each site, as `policy, seed, ds, function, node, instances`."""
        tables = {
            (name, seed): counts_frame(self.network, self.times, run.counts) for name, seed, run in self._each_run()
        }
        return pd.concat(tables, names=["policy", "seed"]).reset_index(["policy", "seed"]).reset_index(drop=True)

    @cached_property
    def chances(self) -> pd.DataFrame:
        """The overloads of servers and pools by band of chance, as `policy, seed, low, high, steps, expected, seen`."""
        rows = [(name, seed, *band) for name, seed, run in self._each_run() for band in run.chances]
        return pd.DataFrame(rows, columns=["policy", "seed", *ChanceBand._fields])

    @cached_property
    def bills(self) -> pd.DataFrame:
        """Each policy's total cost by the items of `OperatingCost`, as means over the seeds."""
        totals = {
            (name, seed): pd.DataFrame([asdict(step.bill(run.costs)) for step in run.steps]).sum()
            for name, seed, run in self._each_run()
        }
        return pd.DataFrame.from_dict(totals, orient="index").rename_axis(["policy", "seed"]).groupby("policy").mean()

    @property
    def currency(self) -> str | None:
        """The unit of every sum, if the costs name one."""
        _, _, run = next(self._each_run())
        return run.costs.currency

    @property
    def block(self) -> int:
        """The fewest steps that count as one observation in a saving's interval: whole days, and a period at least."""
        return shortest_block(self.step_hours, self.period)

    @property
    def winner(self) -> str:
        """The cheapest policy that plans. One that needs to know the future wins only if there is no other."""
        planning = [name for name in self.to_frame().index if name != STATIC]
        return next(iter(self._contenders or planning), STATIC)

    @cached_property
    def savings(self) -> tuple[Saving, ...]:
        """What the winner saves against `static`, and then against the best rival that can be run, if there is one."""
        rivals = [STATIC, *self._contenders[1:2]]
        return tuple(self.saving(self.winner, rival) for rival in rivals if rival in self.runs.keys() - {self.winner})

    def saving(self, policy: str, rival: str = STATIC) -> Saving:
        """Return what a policy saves against a rival. Their costs are paired by seed and step for the interval."""
        for name in (policy, rival):
            require_known(name, self.runs, "The saving is asked for the policy")
        means = self.to_frame()
        saved = means.loc[rival] - means.loc[policy]
        costs = self.timeline["cost"].to_numpy()
        differences = costs[self.timeline["policy"] == rival] - costs[self.timeline["policy"] == policy]
        return Saving(
            rival,
            rival_cost=float(means.loc[rival, "total_cost"]),
            amount=float(saved["total_cost"]),
            penalty=float(saved["penalty"]),
            interval=paired_interval(differences.reshape(-1, len(self.times)), self.block),
        )

    @property
    def summary(self) -> str:
        """The worst news about the winner, and then what it saves against changing nothing and the best rival."""
        return describe_replay(self)

    @property
    def _contenders(self) -> list[str]:
        """The policies that `recommend` can be given, the cheapest first."""
        return [name for name in self.to_frame().index if name in self.runnable and name != STATIC]

    def _figures(self, run: PolicyRun) -> dict[str, float]:
        figures = dict(run.totals)
        figures["penalty"] = run.costs.overload * figures["overload"]
        figures["spent"] = max(0.0, figures["total_cost"] - figures["penalty"])
        figures["lost_share"] = figures["overload"] / (self.load.sum() * self.step_hours or 1.0)
        return figures

    def _each_run(self) -> Iterator[tuple[str, int, PolicyRun]]:
        for name, by_seed in self.runs.items():
            for seed, run in by_seed.items():
                yield name, seed, run
