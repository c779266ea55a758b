"""Record how reliable a network's links have been, as a part of `train`."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.infrastructure import load_topology
from pipelines.inputs.links import CHANCES, load_link_states
from pipelines.inputs.traffic import has_network
from pipelines.runs import tables
from pipelines.runs.tracking import Run
from pipelines.settings.train import TrainSettings
from placement import LinkStates


@dataclass(frozen=True, slots=True)
class LinkSurvey:
    """A network's link history, ready to be recorded.

    Attributes:
        history: The links' states, without the links to a cloud.
        nodes: The nodes that these links join.
        window: The number of steps over which entropy and risk are taken.
        shown: Whether to print the figures and pass them on to `place`. Made-up risks on the user's own links would
            only mislead.
    """

    history: LinkStates
    nodes: Sequence[str]
    window: int
    shown: bool

    def record(self, run: Run) -> None:
        """Write links.csv, add mean entropy, mean risk and connectivity to the metrics, and print them if `shown`."""
        history = self.history
        signals = history.signals
        table = pd.DataFrame(list(history.hops), columns=["source", "target"])
        for name in CHANCES:
            table[name] = getattr(signals, name)
        table["entropy"] = signals.entropy(self.window)
        table["risk"] = signals.risk(self.window)
        tables.write_for_programs(table, run.folder / "links.csv")

        entropy = float(table["entropy"].mean())
        risk = float(table["risk"].mean())
        connectivity = history.connectivity(self.nodes)
        run.metrics |= {
            "link_entropy": entropy,
            "link_risk": risk,
            "algebraic_connectivity": connectivity,
            "algebraic_connectivity_seen": history.connectivity_seen(self.nodes),
        }

        if self.shown:
            origin = "measured" if history.measured else "generated"
            run.facts["links"] = origin
            terminal.say(
                f"By a {origin} history, a link is degraded {risk:.1%} of the time, on average "
                f"(entropy {entropy:.2f} bits, connectivity {connectivity:.3g})."
            )


def survey_links(settings: TrainSettings) -> LinkSurvey | None:
    """Load the links' measured history or generate one. Return None if the run has no network with links."""
    if not has_network(settings.data, settings.network):
        if settings.links.path is None:
            return None
        raise CommandError("links.path needs the network that its links belong to. Add network=NAME or network=file.")

    topology = load_topology(settings.network)
    clouds = {server.node for server in topology.servers or () if server.cloud}
    clouds &= {node.id for node in topology.nodes if not node.transit}
    nodes = [node.id for node in topology.nodes if node.id not in clouds]
    hops = [(span.source, span.target) for span in topology.spans if clouds.isdisjoint((span.source, span.target))]
    if not hops:
        return None

    history = load_link_states(settings.links, hops, settings.run.seed)
    if history.measured:
        terminal.notices(history.notices)
    shown = history.measured or settings.links.changes_given or settings.network.path is None
    return LinkSurvey(history, nodes, settings.links.window, shown)
