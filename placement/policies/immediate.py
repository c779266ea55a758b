"""Admission as requests arrive."""

from dataclasses import dataclass

from placement.online.methods import Admission
from placement.timeline.arrivals import Answer, Desk, RequestPolicy, Situation


@dataclass(frozen=True, slots=True)
class Immediate(RequestPolicy):
    """A new request that cannot be routed is lost. One whose links have degraded gets a new route, or else waits."""

    admission: Admission

    def decide(self, moment: Situation, desk: Desk) -> Answer | None:
        if (request := moment.request) is None:
            return None
        if decision := desk.state.propose(request, self.admission):
            return Answer({request.id: decision.route})
        return None if request.id in moment.routes else Answer(refused={request.id: decision.blocking})
