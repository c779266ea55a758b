"""The simulation: arrivals, departures and link changes in the order of their times, and each step scored."""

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
    world = Simulation(script, seed)
    play(policy, world)
    return world.figures


class Simulation(World[RequestObservation, RequestContext, Answer, None]):
    """A request whose links degrade is dropped from the live state, and comes back when its route fits again."""

    def __init__(self, script: Script, seed: int) -> None:
        self._script = script
        self.state = LiveState(script.setting.network, script.setting.functions)
        self.tools = RequestContext(self.state, script.setting, script.degradation, seed)
        self._wanted: dict[str, Request] = {}  # also those that were refused, until they would have left
        self._present: dict[str, Request] = {}
        self._routes: dict[str, Route] = {}
        self._undecided: set[str] = set()  # the requests that are scored, and have not been carried yet
        self._unanswered: set[str] = set()
        self._leaving: list[tuple[float, str]] = []
        self._counts: dict[str, float] = defaultdict(float)
        self._asked = 0.0
        self.timeline: list[dict[str, float]] = []  # of the steps that are scored

    def moments(self) -> Iterator[RequestObservation]:
        script = self._script
        arrivals = list(reversed(self._script.arrivals))
        for step in range(script.steps):
            while arrivals and arrivals[-1].time <= step:
                yield self._arrive(arrivals.pop(), max(0, step - 1))
            self._depart(step)
            for request in self._change_links(step):
                yield self._situation(step, request)
            yield self._situation(step, None)
        while arrivals:
            yield self._arrive(arrivals.pop(), script.steps - 1)

    def carry_out(self, observation: RequestObservation, choice: Answer | None) -> None:
        counts = self._counts
        answer = choice or Answer()
        counts["seconds"] += perf_counter() - self._asked
        self._unanswered.difference_update(answer.routes, answer.refused)
        changed = {name: route for name, route in answer.routes.items() if self._routes.get(name) != route}
        for name in (*changed, *answer.refused):
            self._forget(name)
        for name, route in changed.items():
            if route is not None:
                self._routes[name] = route
                self._book(name)
        for name, blocking in answer.refused.items():
            del self._present[name]
            counts[blocking or "refused"] += name in self._undecided
        if observation.request is None and observation.step >= self._script.warm_up:
            carried = [] if answer.pauses else [request for name, request in self._wanted.items() if name in self.state]
            for key, requests in (("carried", carried), ("wanted", self._wanted.values())):
                counts[key] += len(requests)
                counts[f"{key}_rate"] += sum(request.rate for request in requests)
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

    @property
    def figures(self) -> dict[str, float]:
        """A request that is still waiting for its first answer at the end is not counted."""
        counts = self._counts
        decided = counts["arrived"] - len(self._undecided & self._unanswered & self._present.keys())

        def ratio(part: str, whole: float) -> float:
            return counts[part] / whole if whole else nan

        return {
            "acceptance": ratio("admitted", decided),
            "served": ratio("carried_rate", counts["wanted_rate"]),
            "availability": ratio("carried", counts["wanted"]),
            "interruptions": counts["interruptions"],
            "blocking": 1 - ratio("admitted", decided),
            **{f"blocked_{kind}": ratio(kind, decided) for kind in Blocking},
            "hops": ratio("hops", counts["admitted"]),
            "max_link": ratio("max_link", self._script.steps - self._script.warm_up),
            "period": (self._script.steps - self._script.warm_up) / counts["replans"] if counts["replans"] else nan,
            "requests": decided,
            "ms_per_request": 1e3 * ratio("seconds", len(self._script.arrivals)),
        }

    def _situation(self, step: int, request: Request | None) -> RequestObservation:
        up = self._script.up
        counts = self._counts
        seen = None if up is None else up[:, : up.shape[1] - self._script.steps + step + 1]
        turnover = counts["later"] / (step + 1) / max(1, len(self._wanted))
        self._asked = perf_counter()
        return RequestObservation(step, request, self._present, self._routes, seen, turnover)

    def _arrive(self, arrival: Arrival, step: int) -> RequestObservation:
        self._depart(arrival.time)
        request = self._wanted[arrival.request.id] = self._present[arrival.request.id] = arrival.request
        if arrival.leaves < inf:
            heappush(self._leaving, (arrival.leaves, request.id))
        self._counts["later"] += arrival.time > 0
        if arrival.time >= self._script.warm_up:
            self._counts["arrived"] += 1
            self._undecided.add(request.id)
            self._unanswered.add(request.id)
        return self._situation(step, request)

    def _depart(self, time: float) -> None:
        while self._leaving and self._leaving[0][0] <= time:
            self._forget(name := heappop(self._leaving)[1])
            del self._wanted[name]
            self._present.pop(name, None)

    def _forget(self, name: str) -> None:
        self._routes.pop(name, None)
        if name in self.state:
            self.state.release(name)

    def _book(self, name: str) -> None:
        if self.state.book(self._present[name], route := self._routes[name]) and name in self._undecided:
            self._undecided.remove(name)
            self._counts["admitted"] += 1
            self._counts["hops"] += len(route.hops)

    def _change_links(self, step: int) -> list[Request]:
        """Returns the requests that have a route, but cannot be carried on it now."""
        if (up := self._script.up) is None:
            return []
        now = up.shape[1] - self._script.steps + step
        links = self._script.setting.network.links
        changed = np.flatnonzero(up[:, now] != (up[:, now - 1] if step else 1)).tolist()
        left = [1.0 if up[row, now] else 1.0 - self._script.degradation for row in changed]
        sizes = {
            (links[row].source, links[row].target): x and x * links[row].capacity
            for row, x in zip(changed, left, strict=True)
        }
        self._counts["interruptions"] += len(self.state.resize(sizes)) * (step >= self._script.warm_up)
        for name in [name for name in self._routes if name not in self.state]:
            self._book(name)
        return [self._present[name] for name in self._routes if name not in self.state]
