"""Requests that come and go on links that degrade and recover, and what a policy may know of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil, inf
from random import Random

from placement.errors import PlacementError
from placement.model.plan import Route
from placement.model.problem import Problem
from placement.online.request import Blocking, Request
from placement.online.state import LiveState
from placement.planning.loads import Floats
from placement.simulation.loop import Policy


@dataclass(frozen=True, slots=True)
class Arrival:
    time: float  # in steps, like `leaves`
    leaves: float
    request: Request

    def at_next_step(self) -> "Arrival":
        """It stays as long, so it cannot leave before the plan of that step has seen it."""
        return Arrival(step := ceil(self.time), step + self.leaves - self.time, self.request)


def poisson_arrivals(
    draw: Callable[[str], Request], steps: int, *, rate: float, holding: float | None, standing: int, random: Random
) -> tuple[Arrival, ...]:
    """`standing` requests are there from the start, and `rate` more come a step. Each stays `holding` on average."""
    if rate * steps + standing > 10_000_000:
        raise PlacementError(
            f"{rate * steps + standing:,.0f} requests are too many. Keep to 10 million: lower the rate."
        )
    times = [0.0] * standing
    time = 0.0
    while rate and (time := time + random.expovariate(rate)) < steps:
        times.append(time)
    return tuple(
        Arrival(time, time + random.expovariate(1 / holding) if holding else inf, draw(f"r{number}"))
        for number, time in enumerate(times)
    )


@dataclass(frozen=True, slots=True)
class Script:
    setting: Problem  # with no services
    arrivals: tuple[Arrival, ...]
    steps: int
    warm_up: int = 0  # steps that are not scored
    up: Floats | None = None  # (links, earlier steps + steps): 1 or 0; None is always up
    degradation: float = 1.0  # the share of its capacity that a degraded link loses


@dataclass(frozen=True, slots=True)
class RequestObservation:
    """A step begins, or else one request needs a route: a new one, or one whose links have degraded."""

    step: int
    request: Request | None
    present: Mapping[str, Request]  # all that have come, and have neither left nor been refused
    routes: Mapping[str, Route]  # those assigned, whether or not they can be carried just now
    up: Floats | None  # (links, steps), up to this one
    turnover: float  # the share of the requests that is new, a step


@dataclass(frozen=True, slots=True)
class RequestContext:
    """A policy may ask the state, but not change it."""

    state: LiveState
    setting: Problem
    degradation: float
    seed: int


@dataclass(frozen=True, slots=True)
class Answer:
    routes: Mapping[str, Route | None] = field(default_factory=dict)  # None takes a route away, and the request waits
    refused: Mapping[str, Blocking | None] = field(default_factory=dict)  # for good
    replans: bool = False
    pauses: bool = False  # nothing is carried in this step


RequestPolicy = Policy[RequestObservation, RequestContext, Answer, None]
