"""Load the traffic that `data` describes, and tell the user what stands out in it."""

import logging
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from forecasting import Calendar, DataChecks, Fetched, Scenarios, Traffic, check_traffic
from pipelines import terminal
from pipelines.credentials import revealed
from pipelines.inputs.infrastructure import load_topology
from pipelines.reports.findings import show_findings
from pipelines.runs.tracking import Run
from pipelines.settings.infrastructure import NetworkSettings
from pipelines.settings.traffic import DataSettings
from placement.wording import number

log = logging.getLogger(__name__)

ANSWERS = "prometheus.json.gz"
OVERPROVISIONED_SHARE = 0.8  # of the past peak
_BAR_WIDTH = 20  # characters


@dataclass(frozen=True, slots=True)
class History:
    """The traffic of a run, and what a server answered if it was fetched."""

    traffic: Traffic
    fetched: Fetched | None = None

    def record(self, run: Run) -> None:
        """Store a server's answers with the results. Call it after the run's own metrics are set."""
        if self.fetched:
            (run.folder / ANSWERS).write_bytes(self.fetched.answers)
            run.metrics = run.metrics | {"stale": int(self.fetched.stale)}
            terminal.say(f"To repeat this offline, use data=file data.path={run.target / ANSWERS}")


def has_network(data: DataSettings, network: NetworkSettings) -> bool:
    """Return whether the run has a network: a chosen one, or the default for series with no nodes of their own."""
    return data.generated or data.cluster_load or network.chosen


def load_history(
    data: DataSettings,
    network: NetworkSettings,
    checks: DataChecks | None = None,
    calendar: Calendar | None = None,
    last: Scenarios | None = None,
) -> History:
    """Read, fetch or generate the traffic, check it as `check_traffic` does, and show the findings and the notices."""
    with terminal.stage("Fetching the traffic" if data.live else "Reading the traffic"):
        loaded = data.load(**_further_arguments(data, network))
        history = History(loaded.traffic, loaded) if isinstance(loaded, Fetched) else History(loaded)
        traffic = check_traffic(history.traffic, checks, last=last, calendar=calendar)
        notices = list(traffic.notices)
        if not data.generated:
            notices += _spike_notices(traffic)
        history = replace(history, traffic=replace(traffic, notices=tuple(notices)))

    show_findings(traffic.findings)
    if history.fetched and history.fetched.stale:
        terminal.warn(notices.pop(0))
    terminal.notices(notices)
    return history


def holdout_of(given: int | None, traffic: Traffic, window: int) -> int:
    """Return the steps to hold out: those given, or else a week or ten windows, but at most a fifth of the history."""
    if given is not None:
        return given
    usual = min(len(traffic) // 5, max(traffic.week, 10 * window))
    if usual < window:
        return usual
    return usual // window * window


def _further_arguments(data: DataSettings, network: NetworkSettings) -> dict[str, Any]:
    """Return the arguments of `data.load` that the config does not hold."""
    if data.generated:
        nodes = [node.id for node in load_topology(network).nodes if node.transit]
        return {"pairs": list(permutations(nodes, 2))}
    if data.live:
        return {"url": revealed(data.load.arguments["url"]), "progress": _show_progress}
    return {}


def _show_progress(done: int, steps: int) -> None:
    bar = "#" * (_BAR_WIDTH * done // steps)
    log.debug("[%s] %d%% of %s steps", bar.ljust(_BAR_WIDTH), 100 * done // steps, f"{steps:,}")


def _spike_notices(traffic: Traffic) -> list[str]:
    """Return a notice of the spikes that the models will not learn from, if there are any."""
    spikes = traffic.spikes()
    if not spikes.any():
        return []
    series, step = np.unravel_index(np.argmax(np.where(spikes, traffic.values, 0)), spikes.shape)
    return [
        f"{spikes.sum():,} spikes far above their recent past are scored, but not learned from. The largest "
        f"is {number(traffic.values[series, step])} in {traffic.names[series]} at {traffic.times([int(step)])[0]}."
    ]
