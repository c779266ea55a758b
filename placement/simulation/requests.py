"""One policy's run through arrivals, departures and link changes, in the order of their times."""

from collections import defaultdict
from collections.abc import Iterator
from heapq import heappop, heappush
from math import inf, nan
from time import perf_counter

import numpy as np

from placement.model.plan import Route
from placement.online.request import Blocking, Request
from placement.online.state import LiveState
from placement.simulation.arrivals import Answer, Arrival, RequestContext, RequestObservation, RequestPolicy, Script
from placement.simulation.loop import World, play


def simulate(policy: RequestPolicy, script: Script, seed: int = 0) -> dict[str, float]:
    """Run a policy through a script, and return its figures by name."""
    world = Simulation(script, seed)
    play(policy, world)
    return world.figures


class Simulation(World[RequestObservation, RequestContext, Answer, None]):
    """Carries the requests that a policy routes, and keeps the score.

    A request whose links degrade is dropped from the live state, and comes back when its route fits again.

    Attributes:
        state: The requests that are carried now.
        timeline: A few figures for each step that is scored.
    """

    def __init__(self, script: Script, seed: int) -> None:
        self.state = LiveState(script.setting.network, script.setting.functions)
        self.context = RequestContext(self.state, script.setting, script.degradation, seed)
        self.timeline: list[dict[str, float]] = []
        self._script = script
        self._wanted: dict[str, Request] = {}  # also those that were refused, until they would have left
        self._present: dict[str, Request] = {}
        self._routes: dict[str, Route] = {}
        self._never_carried: set[str] = set()  # of the requests that are scored, like the next
        self._unanswered: set[str] = set()
        self._departures: list[tuple[float, str]] = []  # a heap
        self._counts: dict[str, float] = defaultdict(float)
        self._asked_at = 0.0

    def observations(self) -> Iterator[RequestObservation]:
        """Yield each request that needs a route, and the beginning of each step."""
        script = self._script
        arrivals = list(reversed(script.arrivals))
        for step in range(script.steps):
            while arrivals and arrivals[-1].time <= step:
                yield self._arrive(arrivals.pop(), max(0, step - 1))
            self._depart_until(step)
            for request in self._change_links(step):
                yield self._observe(step, request)
            yield self._observe(step, None)
        while arrivals:
            yield self._arrive(arrivals.pop(), script.steps - 1)

    def carry_out(self, observation: RequestObservation, choice: Answer | None) -> None:
        """Apply the policy's routes and refusals, and score the step if one begins."""
        answer = choice or Answer()
        self._counts["seconds"] += perf_counter() - self._asked_at
        self._unanswered.difference_update(answer.routes, answer.refused)

        changed = {name: route for name, route in answer.routes.items() if self._routes.get(name) != route}
        for name in (*changed, *answer.refused):
            self._drop_route(name)
        for name, route in changed.items():
            if route is not None:
                self._routes[name] = route
                self._book(name)
        for name, blocking in answer.refused.items():
            del self._present[name]
            if name in self._never_carried:
                self._counts[blocking or "refused"] += 1

        if observation.request is None and observation.step >= self._script.warm_up:
            self._score_step(observation, answer)

    @property
    def figures(self) -> dict[str, float]:
        """The figures so far, by name. A request that still waits for its first answer is not counted."""
        counts = self._counts
        decided = counts["arrived"] - len(self._never_carried & self._unanswered & self._present.keys())
        scored_steps = self._script.steps - self._script.warm_up
        acceptance = _ratio(counts["admitted"], decided)
        return {
            "acceptance": acceptance,
            "served": _ratio(counts["carried_rate"], counts["wanted_rate"]),
            "availability": _ratio(counts["carried"], counts["wanted"]),
            "interruptions": counts["interruptions"],
            "blocking": 1 - acceptance,
            **{f"blocked_{kind}": _ratio(counts[kind], decided) for kind in Blocking},
            "hops": _ratio(counts["hops"], counts["admitted"]),
            "max_link": _ratio(counts["max_link"], scored_steps),
            "period": _ratio(scored_steps, counts["replans"]),
            "requests": decided,
            "ms_per_request": 1e3 * _ratio(counts["seconds"], len(self._script.arrivals)),
        }

    def _score_step(self, observation: RequestObservation, answer: Answer) -> None:
        carried = []
        if not answer.pauses:
            carried = [request for name, request in self._wanted.items() if name in self.state]

        counts = self._counts
        counts["carried"] += len(carried)
        counts["carried_rate"] += sum(request.rate for request in carried)
        counts["wanted"] += len(self._wanted)
        counts["wanted_rate"] += sum(request.rate for request in self._wanted.values())
        counts["max_link"] += self.state.fullest_link
        counts["replans"] += answer.replans

        degraded = 0 if observation.up is None else int((observation.up[:, -1] == 0).sum())
        self.timeline.append(
            {
                "step": observation.step,
                "present": len(self._wanted),
                "carried": len(carried),
                "degraded_links": degraded,
            }
        )

    def _observe(self, step: int, request: Request | None) -> RequestObservation:
        """Gather what the policy may know, and start timing its answer."""
        up = self._script.up
        if up is not None:
            up = up[:, : up.shape[1] - self._script.steps + step + 1]
        turnover = self._counts["arrived_after_start"] / (step + 1) / max(1, len(self._wanted))
        self._asked_at = perf_counter()
        return RequestObservation(step, request, self._present, self._routes, up, turnover)

    def _arrive(self, arrival: Arrival, step: int) -> RequestObservation:
        """Let a request come, after those that leave before it have left."""
        self._depart_until(arrival.time)
        request = arrival.request
        self._wanted[request.id] = request
        self._present[request.id] = request
        if arrival.leaves < inf:
            heappush(self._departures, (arrival.leaves, request.id))

        if arrival.time > 0:
            self._counts["arrived_after_start"] += 1
        if arrival.time >= self._script.warm_up:
            self._counts["arrived"] += 1
            self._never_carried.add(request.id)
            self._unanswered.add(request.id)
        return self._observe(step, request)

    def _depart_until(self, time: float) -> None:
        while self._departures and self._departures[0][0] <= time:
            _, name = heappop(self._departures)
            self._drop_route(name)
            del self._wanted[name]
            self._present.pop(name, None)

    def _drop_route(self, name: str) -> None:
        self._routes.pop(name, None)
        if name in self.state:
            self.state.release(name)

    def _book(self, name: str) -> None:
        """Carry a request on its route, if that fits. The first time counts as its admission."""
        route = self._routes[name]
        fits = self.state.book(self._present[name], route)
        if fits and name in self._never_carried:
            self._never_carried.remove(name)
            self._counts["admitted"] += 1
            self._counts["hops"] += len(route.hops)

    def _change_links(self, step: int) -> list[Request]:
        """Degrade and restore the links. Return the requests that have a route, but cannot be carried on it now."""
        script = self._script
        if script.up is None:
            return []
        now = script.up.shape[1] - script.steps + step
        before = script.up[:, now - 1] if step else 1

        capacities = {}
        for row in np.flatnonzero(script.up[:, now] != before).tolist():
            link = script.setting.network.links[row]
            share = 1.0 if script.up[row, now] else 1.0 - script.degradation
            capacities[link.source, link.target] = share * link.capacity if share else 0.0  # 0 times inf is NaN.
        dropped = self.state.resize(capacities)
        if step >= script.warm_up:
            self._counts["interruptions"] += len(dropped)

        for name in self._not_carried():
            self._book(name)
        return [self._present[name] for name in self._not_carried()]

    def _not_carried(self) -> list[str]:
        """List the requests that have a route, but are not in the live state."""
        return [name for name in self._routes if name not in self.state]


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else nan
