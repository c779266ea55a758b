"""The policy that leaves each pool to Kubernetes' autoscaler, which is what most sites run today."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NoReturn

from placement.errors import PlacementError
from placement.model.plan import Plan
from placement.planning.autoscaler import Autoscaler
from placement.planning.planner import Planner
from placement.simulation.observation import Observation, TrafficPolicy, share_at
from placement.simulation.static import Static


@dataclass(frozen=True, slots=True, kw_only=True)
class Reactive(TrafficPolicy):
    """Sizes each pool by the HorizontalPodAutoscaler's rule, with no forecast. It can only be replayed.

    It starts from the plan of `Static`. Routes and the services' own instances change only in the repair after an
    overload that larger pools cannot end.

    Attributes:
        target: The share of its size that each instance should carry. None is tuned on the traffic before the replay.
        window_minutes: A pool shrinks only to the highest count that was asked for in this time. None is tuned too.
    """

    sets_floor: ClassVar[bool] = False

    target: float | None = None
    window_minutes: float | None = None

    def __post_init__(self) -> None:
        self.autoscaler(None)

    def propose(self, observation: Observation, planner: Planner) -> NoReturn:
        """Refuse to give advice."""
        raise PlacementError("The autoscaler policy only reacts, so it can only be replayed. Choose another policy.")

    def decide(self, observation: Observation, planner: Planner) -> Plan | None:
        """Return the plan to start from at the first step, and None ever after."""
        return Static().decide(observation, planner)

    def autoscaler(self, on_top: Autoscaler | None) -> Autoscaler:
        """Return its own settings, whatever runs on top of the other policies."""
        return Autoscaler(self.target, self.window_minutes)

    def knobs(self, notches: float, tuned: Autoscaler | None) -> Mapping[str, float]:
        """Return a lower or a higher target than the tuned one, with the same window."""
        if tuned is None or tuned.target is None or tuned.window_minutes is None:
            return {}
        return {"target": share_at(tuned.target, notches), "window_minutes": tuned.window_minutes}
