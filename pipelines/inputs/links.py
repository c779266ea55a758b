"""Load a network's link history, and the signals that `place` plans with."""

from collections.abc import Sequence
from dataclasses import dataclass

from forecasting.files import read_results
from pipelines.errors import CommandError
from pipelines.inputs.forecast import StoredForecast
from pipelines.settings.links import LinkSettings
from placement import LinkSignals, LinkStates, Network, PlacementError, Pruned, Solver, without_exits

CHANCES = ["stay_up", "stay_down", "up_now"]  # the columns of links.csv that hold a LinkSignals


def load_link_states(
    settings: LinkSettings, hops: Sequence[tuple[str, str]], seed: int, further_steps: int = 0
) -> LinkStates:
    """Read these links' history from `links.path`, or else generate one with so many further steps."""
    if settings.path is None:
        states = settings.changes.draw(hops, max(1, settings.steps + further_steps), seed)
        notice = "The link history is generated, not measured (links.path)."
        return LinkStates(hops, states, measured=False, notices=(notice,))

    history = settings.read(path=settings.path)
    try:
        return LinkStates.from_history(history, hops)
    except PlacementError as error:
        raise CommandError(f"{settings.path}: {error}") from None


@dataclass(frozen=True, slots=True)
class PlanningSignals:
    """The link signals of a `place` run, if it has any, and how its settings say to use them.

    Attributes:
        settings: The group `links`.
        signals: Each link's chances of degrading.
        measured: Whether they come from a real history.
        origin: Notices of where they come from.
    """

    settings: LinkSettings
    signals: LinkSignals | None = None
    measured: bool = False
    origin: tuple[str, ...] = ()

    @property
    def use(self) -> str:
        """Return what is done with the signals: "price", "prune", "draw" on the page only, or "ignore"."""
        if self.signals is None:
            return "ignore"
        if self.settings.use == "auto":
            return "price" if self.measured else "draw"
        return self.settings.use

    @property
    def notices(self) -> list[str]:
        """Return where the signals come from, and what is done with them."""
        settings = self.settings
        notices = list(self.origin)
        if self.use == "draw":
            notices.append("The link signals come from a generated history, so are only drawn (links.path).")
        elif self.use == "price":
            notices.append(
                f"Each link is priced by its risk over the next {settings.window} steps (links.use, weights.risk)."
            )
        elif self.use == "prune":
            notices.append("Unreliable links are closed, but for those that a demand needs (links.use).")
            if settings.min_connectivity:
                notices.append(
                    f"Weak nodes are closed, or links spared, to keep {settings.min_connectivity:.0%} of the "
                    "algebraic connectivity (links.min_connectivity)."
                )
        return notices

    def apply(self, network: Network, solver: Solver) -> tuple[Network, Solver]:
        """Return the network and the solver to plan with. Prices go into the first, and pruning into the second."""
        settings = self.settings
        if self.signals and self.use == "prune":
            solver = Pruned.by_signals(
                solver,
                self.signals,
                settings.window,
                max_entropy=settings.max_entropy,
                max_risk=settings.max_risk,
                min_connectivity=settings.min_connectivity,
            )
        elif self.signals and self.use == "price":
            network = self.signals.priced(network, settings.window)
        return network, solver


def load_signals(
    settings: LinkSettings, network: Network, forecast: StoredForecast | None, seed: int
) -> PlanningSignals:
    """Return the train run's link signals, unless the settings describe a history of their own or need one."""
    stored = _stored_signals(settings, network, forecast)
    has_own_history = settings.path is not None or settings.changes_given
    if not has_own_history and (stored.signals or settings.use in ("auto", "ignore")):
        return stored

    clouds = {server.node for server in network.servers if server.cloud and not network.node[server.node].transit}
    hops = [hop for hop in without_exits(network).link if clouds.isdisjoint(hop)]
    history = load_link_states(settings, hops, seed)
    return PlanningSignals(settings, history.signals, history.measured, history.notices)


def _stored_signals(settings: LinkSettings, network: Network, forecast: StoredForecast | None) -> PlanningSignals:
    """Return the signals that the train run recorded, if they are for this network."""
    if forecast is None or not forecast.facts.get("links"):
        return PlanningSignals(settings)
    path = forecast.file.with_name("links.csv")
    if not path.exists():
        return PlanningSignals(settings)

    table = read_results(path, ["source", "target"], CHANCES, CommandError)
    hops = tuple(zip(table["source"], table["target"], strict=True))
    measured = forecast.facts["links"] == "measured"
    if all(hop in network.link for hop in hops):
        chances = table[CHANCES].clip(0, 1).to_numpy().T
        return PlanningSignals(settings, LinkSignals(hops, *chances), measured)
    if measured:
        return PlanningSignals(settings, origin=("The train run's link history is for another network (links.path).",))
    return PlanningSignals(settings)
