"""`daily` runs `train` and `place`, and so takes their keys beside its own."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pipelines.cli.arguments import key_of, spelled_out
from pipelines.cli.catalogue import explain_key, keys_of
from pipelines.cli.site import Site, read_site
from pipelines.errors import CommandError
from pipelines.settings.effects import why_idle
from pipelines.settings.keys import Keys, no_such_key

STEPS = ("train", "place")

Compose = Callable[[str, Site, list[str]], Keys]


def with_steps(path: Path | None, arguments: list[str], compose: Compose) -> tuple[Site, list[str]]:
    """The site with the keys of both steps, and the arguments that are left for `daily` itself.

    A typed key goes to each command that has it, as one at the top of the site file does.
    """
    own = [item for item in arguments if not _is_override(item) or "daily" in _takers(item)]
    overrides = [item for item in arguments if _is_override(item)]
    shared = frozenset(key_of(item) for item in overrides if set(STEPS) <= set(_takers(item)))
    steps = {}
    for step in STEPS:
        typed = [spelled_out(item, step) for item in overrides if step in _takers(item)]
        steps[step] = compose(step, replace(read_site(path, step, typed), shared=shared), typed)
    for key in sorted(shared.intersection(*(keys.passed_over for keys in steps.values()))):
        raise CommandError(f"{key} has no effect here: {why_idle(steps['place'], key)}. Drop {key}.")
    for step, keys in steps.items():
        steps[step] = replace(keys, passed_over=tuple(key for key in keys.passed_over if key not in shared))
    return replace(read_site(path, "daily", own), steps=steps), own


def _is_override(argument: str) -> bool:
    return "=" in argument and not argument.startswith("-")


def _takers(override: str) -> list[str]:
    """By the key's first part. Those commands then check the whole key."""
    key = key_of(override)
    commands = ("daily", *STEPS)
    group = key.partition(".")[0]
    if group == "hydra":
        return ["daily"]
    if takers := [command for command in commands if group in keys_of(command)]:
        return takers
    if " is a key of " in (explanation := explain_key(key, "daily")):
        raise CommandError(explanation)
    raise CommandError(no_such_key(key, {known for command in commands for known in keys_of(command)}))
