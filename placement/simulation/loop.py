"""The one loop: a policy sees only the past and decides, the world moves on, and the policy is told what it saw."""

from collections.abc import Iterator
from pathlib import Path
from typing import Generic, Protocol, TypeVar

Observation = TypeVar("Observation")
Tools = TypeVar("Tools")
Choice = TypeVar("Choice")
Feedback = TypeVar("Feedback")


class Policy(Generic[Observation, Tools, Choice, Feedback]):
    __slots__ = ()

    def decide(self, observation: Observation, tools: Tools, /) -> Choice | None:
        """None changes nothing."""
        raise NotImplementedError

    def observe(self, feedback: Feedback, /) -> None:
        """What followed the last decision."""

    @property
    def learned(self) -> "Savable | None":
        """What a later run can go on from."""
        return None


class Savable(Protocol):
    def save(self, path: str | Path) -> None: ...


class World(Generic[Observation, Tools, Choice, Feedback]):
    tools: Tools

    def moments(self) -> Iterator[Observation]:
        raise NotImplementedError

    def carry_out(self, observation: Observation, choice: Choice | None) -> Feedback:
        raise NotImplementedError


def play(
    policy: Policy[Observation, Tools, Choice, Feedback], world: World[Observation, Tools, Choice, Feedback]
) -> None:
    for observation in world.moments():
        policy.observe(world.carry_out(observation, policy.decide(observation, world.tools)))
