"""Share out the keys of `daily`, which runs `train` and `place` and so takes their keys beside its own."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pipelines.cli.arguments import is_override, key_of, spelled_out
from pipelines.cli.catalogue import COMMANDS, explain_key, keys_of
from pipelines.cli.site import Site, read_site
from pipelines.errors import CommandError
from pipelines.settings.effects import explain_no_effect
from pipelines.settings.keys import Keys, no_such_key

STEPS = ("train", "place")

Compose = Callable[[str, Site, list[str]], Keys]  # from a command, its site and its overrides to its keys


def split_among_steps(path: Path | None, arguments: list[str], compose: Compose) -> tuple[Site, list[str]]:
    """Return the site with the keys of both steps, and the arguments that are left for `daily` itself.

    A typed key goes to each command that has it, as one at the top of the site file does.
    """
    overrides = [item for item in arguments if is_override(item)]
    takers = {item: _commands_taking(key_of(item)) for item in overrides}
    shared = frozenset(key_of(item) for item in overrides if takers[item].issuperset(STEPS))

    steps = {}
    for step in STEPS:
        typed = [spelled_out(item, step) for item in overrides if step in takers[item]]
        site = replace(read_site(path, step, typed), shared=shared)
        steps[step] = compose(step, site, typed)

    # A key that both steps have need only have an effect on one.
    without_effect = shared.intersection(*(keys.passed_over for keys in steps.values()))
    if without_effect:
        raise CommandError(explain_no_effect(steps["place"], min(without_effect)))
    for step, keys in steps.items():
        steps[step] = replace(keys, passed_over=tuple(key for key in keys.passed_over if key not in shared))

    own = [item for item in arguments if not is_override(item) or "daily" in takers[item]]
    return replace(read_site(path, "daily", own), steps=steps), own


def _commands_taking(key: str) -> set[str]:
    """Return which of `daily` and its steps have a key, or else its first part. They check the whole key later."""
    commands = ("daily", *STEPS)
    group = key.partition(".")[0]
    if group == "hydra":
        return {"daily"}

    for name in (key, group):
        if takers := {command for command in commands if name in keys_of(command)}:
            return takers

    if any(key in keys_of(other) for other in COMMANDS):
        raise CommandError(explain_key(key, "daily"))
    known = set().union(*(keys_of(command) for command in commands))
    raise CommandError(no_such_key(key, known))
