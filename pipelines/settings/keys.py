"""A command's keys as plain values, wherever they were written. The typed settings are read from these."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from pipelines.errors import CommandError

_CLOSE_SPELLING = 0.8  # difflib's similarity, from 0 to 1


class SweepPosition(NamedTuple):
    """Which sweep a job belongs to, and its number there."""

    sweep: str  # the same for all jobs of one sweep
    number: int


class Point(NamedTuple):
    """One setting of an experiment, with one case, at one value of its axis."""

    labels: Mapping[str, Any]  # its setting, case and x
    keys: "Keys"


@dataclass(frozen=True, slots=True)
class Keys:
    """The composed keys of one run, looked up by their dotted names.

    Attributes:
        command: The command that they are for.
        values: The keys, nested, with every interpolation resolved.
        options: The option of each group, as in `{"solver": "auto"}`.
        changed: The dotted keys that differ from their shipped defaults, and the groups whose option does.
        title: The default name of the MLflow run.
        position: Where the run stands in a sweep.
        points: The points of an experiment, each with keys of its own.
        site: The site file.
        from_site: The keys and groups that the run takes from the site file.
        overruled: Those of the site file that the command line sets too.
        site_traffic: A digest of the site file's `data` keys.
        passed_over: The keys of the site file that have no effect on this run.
        steps: The keys of the commands that this one runs.
    """

    command: str
    values: Mapping[str, Any]
    options: Mapping[str, str]
    changed: frozenset[str] = frozenset()
    title: str = ""
    position: SweepPosition | None = None
    points: tuple[Point, ...] = ()
    site: Path | None = None
    from_site: frozenset[str] = frozenset()
    overruled: frozenset[str] = frozenset()
    site_traffic: str | None = None
    passed_over: tuple[str, ...] = ()
    steps: Mapping[str, "Keys"] = field(default_factory=dict)

    def __getitem__(self, key: str) -> Any:
        """Return the value of a dotted key, or raise a CommandError that asks for it."""
        found = self.values
        for part in key.split("."):
            if not isinstance(found, Mapping) or part not in found:
                raise CommandError(f"{key} is needed. Do not remove it, or add +{key}=... to the command.")
            found = found[part]
        return found

    def get(self, key: str) -> Any:
        """Return the value of a dotted key, or None if there is no such key."""
        try:
            return self[key]
        except CommandError:
            return None

    def given(self, key: str) -> list[str]:
        """Return the keys at or below this one that are not null, and that differ from their shipped defaults."""
        return sorted(name for name in self.changed if is_within(name, key) and self.get(name) is not None)

    def of_each_point(self) -> list["Keys"]:
        """Return the keys of each point of an experiment, or just these if there are no points."""
        if not self.points:
            return [self]
        return [point.keys for point in self.points]


def is_within(key: str, group: str) -> bool:
    """Return whether a dotted key is this group, or lies below it."""
    return key == group or key.startswith(f"{group}.")


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each leaf of nested mappings with its dotted key."""
    for key, item in values.items():
        if isinstance(item, Mapping):
            yield from flattened(item, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", item


def no_such_key(key: str, known: Iterable[str]) -> str:
    """Return the message for an unknown key. It offers the nearest key, or one of the same name at another level."""
    known = sorted(known)
    last_part = key.rpartition(".")[2]
    suggestions = [
        *get_close_matches(key, known, n=1, cutoff=_CLOSE_SPELLING),
        *(name for name in known if name.rpartition(".")[2] == last_part),
        *get_close_matches(key, known, n=1),
    ]
    hint = f"Did you mean {suggestions[0]}?" if suggestions else "See --help for the keys."
    return f"There is no key {key}. {hint}"
