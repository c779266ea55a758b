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

_MOST_REQUESTS = 10_000_000


@dataclass(frozen=True, slots=True)
class Arrival:
    """A request, with the times at which it comes and leaves, in steps."""

    time: float
    leaves: float
    request: Request

    def at_next_step(self) -> "Arrival":
        """Delay the arrival until a step begins. It stays as long, so that step's plan sees it before it leaves."""
        step = ceil(self.time)
        return Arrival(step, step + self.leaves - self.time, self.request)


def poisson_arrivals(
    draw: Callable[[str], Request], steps: int, *, rate: float, holding: float | None, standing: int, random: Random
) -> tuple[Arrival, ...]:
    """Draw requests that arrive at random, and stay for an exponential time.

    Args:
        draw: Makes the request with a given id.
        steps: For how long requests arrive.
        rate: The mean number that arrive in a step.
        holding: The mean number of steps for which one stays. None is for ever.
        standing: The number that are there from the start.
        random: Draws the times.
    """
    expected = rate * steps + standing
    if expected > _MOST_REQUESTS:
        raise PlacementError(f"{expected:,.0f} requests are too many. Keep to 10 million: lower the rate.")

    times = [0.0] * standing
    time = random.expovariate(rate) if rate else inf
    while time < steps:
        times.append(time)
        time += random.expovariate(rate)

    arrivals = []
    for number, time in enumerate(times):
        leaves = time + random.expovariate(1 / holding) if holding else inf
        arrivals.append(Arrival(time, leaves, draw(f"r{number}")))
    return tuple(arrivals)


@dataclass(frozen=True, slots=True)
class Script:
    """All that will happen in a simulation, whatever the policy does.

    Attributes:
        setting: The network, functions and weights, as a problem with no services.
        arrivals: In the order of their times.
        steps: The length of the simulation.
        warm_up: The number of first steps that are not scored.
        up: 1 where a link is up and 0 where it is degraded, as (links, earlier steps + steps). None is always up.
        degradation: The share of its capacity that a degraded link loses.
    """

    setting: Problem
    arrivals: tuple[Arrival, ...]
    steps: int
    warm_up: int = 0
    up: Floats | None = None
    degradation: float = 1.0


@dataclass(frozen=True, slots=True)
class RequestObservation:
    """What a policy may know when a step begins, or when one request needs a route.

    Attributes:
        step: The number of the step.
        request: A new request, or one whose links have degraded. None when a step begins.
        present: The requests that have come, and have neither left nor been refused.
        routes: Those that were assigned, whether or not they can be carried just now.
        up: The links' states up to this step, as (links, steps).
        turnover: The share of the requests that is new in each step.
    """

    step: int
    request: Request | None
    present: Mapping[str, Request]
    routes: Mapping[str, Route]
    up: Floats | None
    turnover: float


@dataclass(frozen=True, slots=True)
class RequestContext:
    """What a policy for requests plans with. It may ask the live state for routes, but not change it."""

    state: LiveState
    setting: Problem
    degradation: float
    seed: int


@dataclass(frozen=True, slots=True)
class Answer:
    """What a policy for requests has decided.

    Attributes:
        routes: The new route of some requests. None takes a route away, and the request waits.
        refused: The requests that are turned away for good, each with the cause if it is known.
        replans: Whether all requests were planned together.
        pauses: Whether nothing is carried in this step.
    """

    routes: Mapping[str, Route | None] = field(default_factory=dict)
    refused: Mapping[str, Blocking | None] = field(default_factory=dict)
    replans: bool = False
    pauses: bool = False


RequestPolicy = Policy[RequestObservation, RequestContext, Answer, None]
