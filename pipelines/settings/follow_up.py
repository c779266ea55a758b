"""Spell out the commands that put a replayed policy to work, with the keys that the replay was given."""

import json
import shlex
from collections.abc import Iterable, Iterator
from typing import Any

from pipelines.settings.keys import Keys, is_within

# The network of generated traffic says which series there are, so `train` gets it too.
_FOR_TRAIN = (
    "data", "checks", "model", "margin", "seed", "mlflow.experiment", "network", "calendar.country",
    "calendar.events_file", "calendar.timezone",
)  # fmt: skip
_DATED = ("calendar.windows", "calendar.maintenance_file", "energy.path")
_FOR_PLACE = (
    "network", "services", "mapping", "rules", "costs", "moves", "previous", "solver", "iterations",
    "time_limit", "seed", "mlflow.experiment", "energy", "calendar.windows", "calendar.scaling_needs_window",
    "calendar.maintenance_file",
)  # fmt: skip


def commands_for(keys: Keys, policy: str) -> tuple[str, str]:
    """Return two shell commands: `train` on all of the replay's traffic, and `place` with a policy on its forecast."""
    site = [f"site={keys.site}"] if keys.site else []
    train = [*site, *_overrides_for(keys, _FOR_TRAIN)]
    place = [*site, f"policy={policy}", *_overrides_for(keys, (*_FOR_PLACE, f"policy.{policy}"))]
    if any(map(keys.get, _DATED)):
        place += _overrides_for(keys, ["calendar.timezone"])

    if keys.given("horizon") or keys.given("period") or keys.overruled & {"horizon", "period"}:
        train.append(f"horizon={keys['horizon']}")
        place.append(f"period={keys['period']}")
    return shlex.join(["vnfcast", "train", *train]), shlex.join(["vnfcast", "place", *place])


def _overrides_for(keys: Keys, groups: Iterable[str]) -> Iterator[str]:
    """Yield the overrides in these groups that the site file and the defaults would not give, each option first."""
    needed = (keys.changed | keys.overruled) - keys.from_site - set(keys.passed_over)
    for group in groups:
        for key in sorted(needed):
            if is_within(key, group):
                yield f"{key}={_in_hydras_grammar(keys.options.get(key, keys.get(key)))}"


def _in_hydras_grammar(value: Any) -> str:
    """Return a value as it is typed in an override.

    >>> [_in_hydras_grammar(value) for value in (["fra-1", "007"], None, False, "my file.csv")]
    ['["fra-1","007"]', 'null', 'false', 'my file.csv']
    """
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
