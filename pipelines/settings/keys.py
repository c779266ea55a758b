"""A command's keys as plain values, wherever they were written. The typed settings are read from these."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from pipelines.errors import CommandError


class SweepPosition(NamedTuple):
    sweep: str  # the same for all jobs of one sweep
    number: int


class Point(NamedTuple):
    """One setting of an experiment, with one case, at one value of its axis."""

    labels: Mapping[str, Any]
    keys: "Keys"


@dataclass(frozen=True, slots=True)
class Keys:
    command: str
    values: Mapping[str, Any]  # nested, with every interpolation resolved
    options: Mapping[str, str]  # what is chosen from each group, as in {"solver": "auto"}
    written: frozenset[str] = frozenset()  # by the user, in any place: dotted keys, and groups that were chosen from
    title: str = ""  # for the MLflow run
    position: SweepPosition | None = None
    points: tuple[Point, ...] = ()
    site: Path | None = None
    from_site: frozenset[str] = frozenset()  # those of `written` that it holds
    site_traffic: str | None = None  # a digest of its `data` keys
    passed_over: tuple[str, ...] = ()  # keys of the site file that have no effect on this run
    steps: Mapping[str, "Keys"] = field(default_factory=dict)  # of the commands that this one runs

    def __getitem__(self, key: str) -> Any:
        found = self.values
        for part in key.split("."):
            if not isinstance(found, Mapping) or part not in found:
                raise CommandError(f"{key} is needed. Do not remove it, or add +{key}=... to the command.")
            found = found[part]
        return found

    def get(self, key: str) -> Any:
        """None where there is no such key."""
        try:
            return self[key]
        except CommandError:
            return None

    def given(self, key: str) -> list[str]:
        """The keys at or below this one that the user wrote. A null stands for "not given"."""
        return sorted(name for name in self.written if is_within(name, key) and self.get(name) is not None)


def is_within(key: str, group: str) -> bool:
    return key == group or key.startswith(f"{group}.")


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, item in values.items():
        if isinstance(item, Mapping):
            yield from flattened(item, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", item


def no_such_key(key: str, known: Iterable[str]) -> str:
    """Offers the nearest key, or one of the same name at another level."""
    known = sorted(known)
    stem = key.rpartition(".")[2]
    near = (
        get_close_matches(key, known, n=1, cutoff=0.8)
        or [name for name in known if name.rpartition(".")[2] == stem]
        or get_close_matches(key, known, n=1)
    )
    return f"There is no key {key}. " + (f"Did you mean {near[0]}?" if near else "See --help for the keys.")
