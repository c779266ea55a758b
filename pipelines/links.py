"""The link history that a config describes, and the signals that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from pydantic import NonNegativeInt, PositiveInt

from forecasting import read_link_states
from pipelines import settings, tables
from pipelines.errors import CommandError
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
        options = {key: keys[key] for key in keys if key in ("path", "threshold", "below", "step") or "_column" in key}
        table = settings.call(read_link_states, "links", options)
        row, names = {name: number for number, name in enumerate(table.names)}, [f"{a}>{b}" for a, b in hops]
        rows = [row.get(f"{a}>{b}", row.get(f"{b}>{a}", -1)) for a, b in hops]
        strangers = [name for number, name in enumerate(table.names) if number not in rows]
        hint = f'"{strangers[0]}" is no link of the network. {suggestion(strangers[0], names)}' if strangers else ""
        if len(strangers) == len(row):
            raise CommandError(f"{keys['path']}: none of its links is in the network. {hint}")
        notices = [*table.notices, *[f"Left out {len(strangers)} links of the history: {hint}"] * bool(strangers)]
        notices += [f"{rows.count(-1)} links have no history, and are taken to be like the rest."] * (-1 in rows)
        return cls(hops, np.vstack([table.values, np.full(len(table), np.nan)])[rows], True, tuple(notices))

    @property
    def signals(self) -> LinkSignals:
        return LinkSignals.estimate(self.hops, self.states)

    def figures(self, nodes: Sequence[str], window: int) -> dict[str, float]:
        """A link that was not seen counts as up."""
        steps = np.unique(np.linspace(0, self.states.shape[1] - 1, _SNAPSHOTS if len(nodes) <= 300 else 2).astype(int))
        states, counts = np.unique(self.states[:, steps].T != 0, axis=0, return_counts=True)
        seen = [algebraic_connectivity(nodes, (h for h, up in zip(self.hops, x, strict=True) if up)) for x in states]
        return {
            "link_entropy": fmean(self.signals.entropy(window).tolist() or [0.0]),
            "link_risk": fmean(self.signals.risk(window).tolist() or [0.0]),
            "algebraic_connectivity": algebraic_connectivity(nodes, self.hops),
            "algebraic_connectivity_seen": fmean(seen, counts.tolist()),
        }


def window_of(config: DictConfig) -> int:
    return settings.value(config, "links.window", PositiveInt)


def signal_table(signals: LinkSignals, window: int) -> pd.DataFrame:
    chances = {name: getattr(signals, name) for name in _CHANCES}
    ends = pd.DataFrame(list(signals.hops), columns=["source", "target"])
    return ends.assign(**chances, entropy=signals.entropy(window), risk=signals.risk(window))


def read_signals(path: Path) -> LinkSignals:
    table = tables.read_rates(path, ["source", "target"], _CHANCES)
    return LinkSignals(
        tuple(zip(table["source"], table["target"], strict=True)), *table[_CHANCES].clip(0, 1).to_numpy().T
    )
