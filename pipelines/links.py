"""The link history that a config describes, and the signals that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from inspect import signature
from itertools import compress
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from pydantic import NonNegativeInt, PositiveInt

from forecasting import read_link_states
from pipelines import inputs, settings, tables, terminal
from pipelines.errors import CommandError
from pipelines.tracking import Run
from placement.errors import suggestion
from placement.model.network import Hop
from placement.reliability.changes import LinkChanges
from placement.reliability.signals import Floats, LinkSignals, algebraic_connectivity

_SNAPSHOTS = 100  # of the history, at which connectivity is measured
_CHANCES = ["stay_up", "stay_down", "up_now"]


@dataclass(frozen=True, slots=True)
class LinkHistory:
    hops: Sequence[Hop]
    states: Floats  # (links, steps): 1, 0, or NaN where not seen
    measured: bool
    notices: tuple[str, ...]

    @classmethod
    def of(cls, config: DictConfig, hops: Sequence[Hop], seed: int, further: int = 0) -> "LinkHistory":
        """From `links.path`, or else generated, with so many `further` steps."""
        keys = settings.plain(config.links)
        if keys["path"] is None:
            changes = settings.call(LinkChanges, "links", {item.name: keys[item.name] for item in fields(LinkChanges)})
            states = changes.draw(hops, settings.value(config, "links.steps", NonNegativeInt) + further or 1, seed)
            return cls(hops, states, False, ("The link history is generated, not measured (links.path).",))
        options = {key: keys[key] for key in signature(read_link_states).parameters}
        table = settings.call(read_link_states, "links", options)
        row, names = {name: number for number, name in enumerate(table.names)}, [f"{a}>{b}" for a, b in hops]
        rows = [row.get(f"{a}>{b}", row.get(f"{b}>{a}", -1)) for a, b in hops]
        strangers = [name for number, name in enumerate(table.names) if number not in rows]
        hint = f'"{strangers[0]}" is no link of the network. {suggestion(strangers[0], names)}' if strangers else ""
        if len(strangers) == len(row):
            raise CommandError(f"{keys['path']}: none of its links is in the network. {hint}")
        notices = [*table.notices, *[f"Left out {len(strangers)} links of the history: {hint}"] * bool(strangers)]
        notices += [
            f"{rows.count(-1)} links have no history: they get typical signals, and never fail in simulate."
        ] * (-1 in rows)
        return cls(hops, np.vstack([table.values, np.full(len(table), np.nan)])[rows], True, tuple(notices))

    @property
    def signals(self) -> LinkSignals:
        return LinkSignals.estimate(self.hops, self.states)


@dataclass(frozen=True, slots=True)
class Survey:
    """What `train` records of a network's links."""

    history: LinkHistory
    nodes: Sequence[str]
    window: int

    def record(self, run: Run) -> None:
        history, signals = self.history, self.history.signals
        table = pd.DataFrame(list(history.hops), columns=["source", "target"]).assign(
            **{name: getattr(signals, name) for name in _CHANCES},
            entropy=signals.entropy(self.window),
            risk=signals.risk(self.window),
        )
        tables.write_for_programs(table, run.folder / "links.csv")
        figures = {
            "link_entropy": float(table["entropy"].mean()),
            "link_risk": float(table["risk"].mean()),
            "algebraic_connectivity": algebraic_connectivity(self.nodes, history.hops),
            "algebraic_connectivity_seen": self._connectivity_seen(),
        }
        run.metrics |= figures
        run.facts["links"] = kind = "measured" if history.measured else "generated"
        terminal.say(
            f"By a {kind} history, a link's entropy is {figures['link_entropy']:.2f} bits and its risk "
            f"{figures['link_risk']:.1%}, on average. Connectivity is {figures['algebraic_connectivity']:.3g}."
        )

    def _connectivity_seen(self) -> float:
        """A link that was not seen counts as up."""
        states, hops = self.history.states, self.history.hops
        steps = np.unique(np.linspace(0, states.shape[1] - 1, _SNAPSHOTS if len(self.nodes) <= 300 else 2).astype(int))
        snapshots, counts = np.unique(states[:, steps].T != 0, axis=0, return_counts=True)
        return fmean([algebraic_connectivity(self.nodes, compress(hops, up)) for up in snapshots], counts.tolist())


def survey(config: DictConfig) -> Survey | None:
    if not inputs.has_network(config):
        raise CommandError("links.path needs the network that its links belong to. Add network=NAME or network=file.")
    topology = inputs.load_topology(settings.plain(config.network))
    clouds = {server.node for server in topology.servers or () if server.cloud}
    clouds &= {node.id for node in topology.nodes if not node.transit}
    if not (hops := [(s.source, s.target) for s in topology.spans if clouds.isdisjoint((s.source, s.target))]):
        return None
    history = LinkHistory.of(config, hops, settings.value(config, "seed", NonNegativeInt))
    terminal.notices(history.notices if history.measured else ())
    return Survey(history, [node.id for node in topology.nodes if node.id not in clouds], window_of(config))


def window_of(config: DictConfig) -> int:
    return settings.value(config, "links.window", PositiveInt)


def read_signals(path: Path) -> LinkSignals:
    table = tables.read_rates(path, ["source", "target"], _CHANCES)
    return LinkSignals(
        tuple(zip(table["source"], table["target"], strict=True)), *table[_CHANCES].clip(0, 1).to_numpy().T
    )
