"""Admission as requests arrive."""

from dataclasses import dataclass

from placement.online.methods import Admission
from placement.simulation.arrivals import Answer, RequestContext, RequestObservation, RequestPolicy


@dataclass(frozen=True, slots=True)
class Immediate(RequestPolicy):
    """A new request that cannot be routed is lost. One whose links have degraded gets a new route, or else waits."""

    admission: Admission

    def decide(self, observation: RequestObservation, context: RequestContext) -> Answer | None:
        if (request := observation.request) is None:
            return None
        if decision := context.state.propose(request, self.admission):
            return Answer({request.id: decision.route})
        return None if request.id in observation.routes else Answer(refused={request.id: decision.blocking})
