"""A network's link history, and the signals that `place` plans with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipelines.errors import CommandError
from pipelines.inputs.forecast import StoredForecast
from pipelines.runs import tables
from pipelines.settings.links import LinkSettings
from placement import Network, Solver
from placement.errors import suggestion
from placement.model.network import Hop
from placement.reliability.pruning import Pruned
from placement.reliability.signals import Floats, LinkSignals

CHANCES = ["stay_up", "stay_down", "up_now"]


@dataclass(frozen=True, slots=True)
class LinkHistory:
    hops: Sequence[Hop]
    states: Floats  # (links, steps): 1, 0, or NaN where not seen
    measured: bool
    notices: tuple[str, ...]

    @classmethod
    def load(cls, settings: LinkSettings, hops: Sequence[Hop], seed: int, further: int = 0) -> "LinkHistory":
        """From `links.path`, or else generated, with so many `further` steps."""
        if settings.path is None:
            states = settings.changes.draw(hops, settings.steps + further or 1, seed)
            return cls(hops, states, False, ("The link history is generated, not measured (links.path).",))
        table = settings.read(path=settings.path)
        row = {name: number for number, name in enumerate(table.names)}
        rows = [row.get(f"{a}>{b}", row.get(f"{b}>{a}", -1)) for a, b in hops]
        notices = list(table.notices)
        if strangers := [name for name in row if row[name] not in rows]:
            hint = f'"{strangers[0]}" is no link of the network. {suggestion(strangers[0], map(">".join, hops))}'
            if len(strangers) == len(row):
                raise CommandError(f"{settings.path}: none of its links is in the network. {hint}")
            notices.append(f"Left out {len(strangers)} links of the history: {hint}")
        if unseen := rows.count(-1):
            notices.append(f"{unseen} links have no history: they get typical signals, and never fail in simulate.")
        return cls(hops, np.vstack([table.values, np.full(len(table), np.nan)])[rows], True, tuple(notices))

    @property
    def signals(self) -> LinkSignals:
        return LinkSignals.estimate(self.hops, self.states)


@dataclass(frozen=True, slots=True)
class PlanningSignals:
    settings: LinkSettings
    signals: LinkSignals | None = None
    measured: bool = False  # whether they come from a real history
    origin: tuple[str, ...] = ()

    @property
    def use(self) -> str:
        if self.signals is None:
            return "ignore"
        if self.settings.use == "auto":
            return "price" if self.measured else "draw"
        return self.settings.use

    @property
    def notices(self) -> list[str]:
        if self.use == "ignore":
            return list(self.origin)
        window = self.settings.window
        how = {
            "draw": "The link signals come from a generated history, so are only drawn (links.path).",
            "price": f"Each link is priced by its risk over the next {window} steps (links.use, weights.risk).",
            "prune": "Unreliable links are closed, but for those that a demand needs (links.use).",
        }
        notices = [*self.origin, how[self.use]]
        if self.use == "prune" and (share := self.settings.min_connectivity):
            notices.append(
                f"Weak nodes are closed, or links spared, to keep {share:.0%} of the algebraic connectivity "
                "(links.min_connectivity)."
            )
        return notices

    def apply(self, network: Network, solver: Solver) -> tuple[Network, Solver]:
        """Prices go into the network, and pruning into the solver."""
        settings = self.settings
        if self.signals and self.use == "prune":
            return network, Pruned.by_signals(
                solver,
                self.signals,
                settings.window,
                max_entropy=settings.max_entropy,
                max_risk=settings.max_risk,
                min_connectivity=settings.min_connectivity,
            )
        if self.signals and self.use == "price":
            return self.signals.priced(network, settings.window), solver
        return network, solver


def load_signals(
    settings: LinkSettings, network: Network, forecast: StoredForecast | None, seed: int
) -> PlanningSignals:
    """Those of the train run hold, unless the settings describe a history of their own."""
    stored = _stored_signals(settings, network, forecast)
    is_described = settings.path is not None or settings.changes_given
    if not is_described and (stored.signals or settings.use in ("auto", "ignore")):
        return stored
    clouds = {server.node for server in network.servers if server.cloud and not network.node[server.node].transit}
    history = LinkHistory.load(settings, [hop for hop in network.link if clouds.isdisjoint(hop)], seed)
    return PlanningSignals(settings, history.signals, history.measured, history.notices)


def _stored_signals(settings: LinkSettings, network: Network, forecast: StoredForecast | None) -> PlanningSignals:
    if not (forecast and forecast.facts.get("links") and (path := forecast.file.with_name("links.csv")).exists()):
        return PlanningSignals(settings)
    table = tables.read_rates(path, ["source", "target"], CHANCES)
    measured = forecast.facts["links"] == "measured"
    hops = tuple(zip(table["source"], table["target"], strict=True))
    if all(hop in network.link for hop in hops):
        return PlanningSignals(settings, LinkSignals(hops, *table[CHANCES].clip(0, 1).to_numpy().T), measured)
    notice = "The train run's link history is for another network (links.path)."
    return PlanningSignals(settings, origin=(notice,) if measured else ())
