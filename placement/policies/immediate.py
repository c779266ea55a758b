"""Admission of each request as it arrives."""

from dataclasses import dataclass

from placement.online.methods import Admission
from placement.simulation.arrivals import Answer, RequestContext, RequestObservation, RequestPolicy


@dataclass(frozen=True, slots=True)
class Immediate(RequestPolicy):
    """Routes each request as it arrives, and never plans them together.

    A new request that cannot be routed is lost. One whose links have degraded gets a new route, or else waits.

    Attributes:
        admission: Finds one request's route.
    """

    admission: Admission

    def decide(self, observation: RequestObservation, context: RequestContext) -> Answer | None:
        """Route or refuse the request that is waiting, if there is one."""
        request = observation.request
        if request is None:
            return None
        if decision := context.state.propose(request, self.admission):
            return Answer({request.id: decision.route})
        if request.id in observation.routes:
            return None
        return Answer(refused={request.id: decision.blocking})
