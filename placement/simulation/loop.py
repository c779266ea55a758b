"""The one loop: a policy sees only the past and decides, the world moves on, and the policy is told what followed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Generic, Protocol, TypeVar

Seen = TypeVar("Seen")
Context = TypeVar("Context")
Choice = TypeVar("Choice")
Feedback = TypeVar("Feedback")


class Savable(Protocol):
    """Something that a later run can go on from."""

    def save(self, path: str | Path) -> None:
        """Write it to a file."""


class Policy(Generic[Seen, Context, Choice, Feedback]):
    """A way of deciding what to change, from what can be seen at one time."""

    __slots__ = ()

    def decide(self, observation: Seen, context: Context, /) -> Choice | None:
        """Return what to do now, or None to change nothing."""
        raise NotImplementedError

    def observe(self, feedback: Feedback, /) -> None:
        """Learn from what followed the last decision. Most policies do not."""

    @property
    def learned(self) -> Savable | None:
        """What the policy has learned, if a later run can go on from it."""
        return None


class World(Generic[Seen, Context, Choice, Feedback]):
    """What a policy acts on. `context` is the part that stays the same from one decision to the next."""

    context: Context

    def observations(self) -> Iterator[Seen]:
        """Yield what the policy may know before each of its decisions."""
        raise NotImplementedError

    def carry_out(self, observation: Seen, choice: Choice | None) -> Feedback:
        """Apply a decision, move on in time, and return what the policy may learn from that."""
        raise NotImplementedError


def play(policy: Policy[Seen, Context, Choice, Feedback], world: World[Seen, Context, Choice, Feedback]) -> None:
    """Let a policy make every decision in a world, from the first to the last."""
    for observation in world.observations():
        choice = policy.decide(observation, world.context)
        policy.observe(world.carry_out(observation, choice))
