"""What `train` records of a network's links."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.estate import load_topology
from pipelines.inputs.links import CHANCES, LinkHistory
from pipelines.inputs.traffic import has_network
from pipelines.runs import tables
from pipelines.runs.tracking import Run
from pipelines.settings.train import TrainSettings
from placement.reliability.signals import algebraic_connectivity, connectivity_seen

_SNAPSHOTS = 100  # of the history, at which connectivity is measured


@dataclass(frozen=True, slots=True)
class LinkSurvey:
    history: LinkHistory
    nodes: Sequence[str]
    window: int
    shown: bool  # Made-up risks on the user's own links would only mislead.

    def record(self, run: Run) -> None:
        history = self.history
        signals = self.history.signals
        table = pd.DataFrame(list(history.hops), columns=["source", "target"]).assign(
            **{name: getattr(signals, name) for name in CHANCES},
            entropy=signals.entropy(self.window),
            risk=signals.risk(self.window),
        )
        tables.write_for_programs(table, run.folder / "links.csv")
        figures = {
            "link_entropy": float(table["entropy"].mean()),
            "link_risk": float(table["risk"].mean()),
            "algebraic_connectivity": algebraic_connectivity(self.nodes, history.hops),
            "algebraic_connectivity_seen": connectivity_seen(self.nodes, history.hops, history.states, _SNAPSHOTS),
        }
        run.metrics |= figures
        if not self.shown:
            return
        run.facts["links"] = kind = "measured" if history.measured else "generated"
        terminal.say(
            f"By a {kind} history, a link's entropy is {figures['link_entropy']:.2f} bits and its risk "
            f"{figures['link_risk']:.1%}, on average. Connectivity is {figures['algebraic_connectivity']:.3g}."
        )


def survey_links(settings: TrainSettings) -> LinkSurvey | None:
    if not has_network(settings.data, settings.network):
        if settings.links.path is None:
            return None
        raise CommandError("links.path needs the network that its links belong to. Add network=NAME or network=file.")
    topology = load_topology(settings.network)
    clouds = {server.node for server in topology.servers or () if server.cloud}
    clouds &= {node.id for node in topology.nodes if not node.transit}
    if not (hops := [(s.source, s.target) for s in topology.spans if clouds.isdisjoint((s.source, s.target))]):
        return None
    history = LinkHistory.load(settings.links, hops, settings.run.seed)
    terminal.notices(history.notices if history.measured else ())
    shown = history.measured or settings.links.changes_given or settings.network.path is None
    nodes = [node.id for node in topology.nodes if node.id not in clouds]
    return LinkSurvey(history, nodes, settings.links.window, shown)
