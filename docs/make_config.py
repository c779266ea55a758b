"""Rewrites reference/config.md from the files in conf/ and their comments."""

import re
from collections.abc import Iterator
from pathlib import Path

from pipelines.cli.catalogue import COMMANDS, CONF, default_options

INTRODUCTION = """# Config reference

Set a key with `key=value`, and choose from a group with `group=option`. A group's keys go under its name, as in
`solver.threads=2`. `???` must be given, and `_target_` names the class or function that takes the keys. The files of
`experiment=` are listed under [Claims](../claims.md).
"""


def keys_of(path: Path) -> str:
    """The file without Hydra's own parts."""
    text = re.sub(
        r"^(defaults|hydra):.*\n(( .*)?\n)*|^# (@package|Runs are).*\n", "", path.read_text("utf-8"), flags=re.M
    )
    return text.strip()


def sections() -> Iterator[str]:
    yield f"## Every command\n\n```yaml\n{keys_of(CONF / 'command' / 'base.yaml')}\n```\n"
    for path in sorted(set((CONF / "command").iterdir()) - {CONF / "command" / "base.yaml"}):
        users = [name for name in COMMANDS if f"command/{path.stem}" in (CONF / f"{name}.yaml").read_text("utf-8")]
        yield f"## {path.stem}\n\nShared by {', '.join(users)}.\n\n```yaml\n{keys_of(path)}\n```\n"
    for command in COMMANDS:
        path = CONF / f"{command}.yaml"
        defaults = ", ".join(f"`{group}={option}`" for group, option in default_options(command).items() if option)
        groups = f"Its groups, with their defaults: {defaults}.\n\n" if defaults else ""
        yield f"## {command}\n\n{groups}```yaml\n{keys_of(path)}\n```\n"
    for group in sorted({path.parent for path in CONF.glob("*/*.yaml")} - {CONF / "command", CONF / "experiment"}):
        options = (f"# {group.name}={path.stem}\n{keys_of(path)}" for path in sorted(group.glob("*.yaml")))
        yield f"## {group.name}\n\n```yaml\n" + "\n\n".join(options) + "\n```\n"


def page() -> str:
    return "\n".join([INTRODUCTION, *sections()])


if __name__ == "__main__":
    (Path(__file__).parent / "reference" / "config.md").write_text(page(), encoding="utf-8")
