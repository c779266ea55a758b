"""What a policy carries from one run to the next."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import with_config

from placement.model.documents import STRICT_KEYS, read_document, write_document
from placement.solvers.baselines.scaling.knowledge import Knowledge


@dataclass(frozen=True, slots=True)
class Answered:
    """The last question, so that the same one gets the same plan."""

    question: str  # a digest of the policy, the infrastructure and what was known
    plan: str  # a digest of the instances that were planned
    weights: Mapping[str, float]  # of the problem that the plan keeps, like the rates
    rates: tuple[float, ...]


@with_config(STRICT_KEYS)
@dataclass(frozen=True)
class PolicyState:
    policy: str = ""  # the name of its class
    planned_at: float | None = None  # hours since 1970, for a policy that waits between plans
    knowledge: Knowledge | None = None  # a scaler's
    answered: Answered | None = None

    def save(self, path: str | Path) -> None:
        write_document(Path(path), self)

    @classmethod
    def load(cls, path: str | Path) -> "PolicyState":
        return read_document(Path(path), cls)
