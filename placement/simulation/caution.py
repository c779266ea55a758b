"""Each policy at several levels of caution, so that policies can be compared at equal service."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from placement.simulation.observation import TrafficPolicy
from placement.simulation.records import PolicyRun


class CautionPoint(NamedTuple):
    """A policy's run at one level of caution.

    Attributes:
        policy: The policy's name.
        notches: By how much it is more cautious than as it was given. Below 0 it is bolder.
        knobs: The settings that make it so.
        run: How it fared.
    """

    policy: str
    notches: float
    knobs: Mapping[str, float]
    run: PolicyRun


def variants(
    policy: TrafficPolicy, run: PolicyRun, notches: Iterable[float]
) -> Iterator[tuple[float, Mapping[str, float], TrafficPolicy]]:
    """Yield the policy at each level of caution, with its knobs. A level is left out if they can turn no further."""
    tried = [policy.knobs(0, run.autoscaler)]
    for level in sorted(notches, key=abs):
        knobs = policy.knobs(level, run.autoscaler)
        if knobs not in tried:
            tried.append(knobs)
            settings: Any = policy  # Only a dataclass has knobs.
            yield level, knobs, replace(settings, **knobs)
