"""Define what an exporter is: it turns a checked plan into the files that another system runs it from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple, Protocol

from placement.model.actions import Action
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.model.schedule import Schedule
from placement.wording import count


class ExportedChange(NamedTuple):
    """What applying an export does to one object of the other system."""

    site: str
    name: str
    change: str  # in words, as in "moves from bern-1 to bern-2"


@dataclass(frozen=True, repr=False)
class Export:
    """The files for another system, and what to know before applying them. Nothing is on disk until `write`.

    Attributes:
        folder: Where the files belong. They may refer to others by paths that hold only there.
        files: Each file's content by its path in that folder, with forward slashes.
        changes: What applying them does to each object that does not stay as it is.
        is_first: Whether nothing is taken to run yet.
        notices: What was assumed, or could not be expressed.
        instructions: What the user must do beside applying the files.
        warnings: What will go wrong if the files are simply applied.
        start: The stage to apply first, and to keep until the routes are set. It starts what is new and stops
            nothing. None if these files stop nothing either.
    """

    folder: Path
    files: Mapping[str, bytes]
    changes: tuple[ExportedChange, ...] = ()
    is_first: bool = False
    notices: tuple[str, ...] = ()
    instructions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    start: "Export | None" = None

    def __repr__(self) -> str:
        lines = [f"{count(len(self.files), 'file')} for {self.folder}, with {count(len(self.changes), 'change')}."]
        lines += [f"  {site}: {name}: {change}" for site, name, change in self.changes]
        lines += [f"Note: {text}" for text in (*self.notices, *self.instructions)]
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines)

    def write(self, staging: str | Path | None = None) -> None:
        """Write the files into their folder. Other files there are left alone, even those of an earlier export.

        Args:
            staging: A folder to write to instead, from which the caller moves the files to `folder`.
        """
        root = Path(staging or self.folder)
        root.mkdir(parents=True, exist_ok=True)
        for name, content in self.files.items():
            path = root / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


class Exporter(Protocol):
    """Turns a plan into the files that another system runs it from."""

    def export(
        self,
        problem: Problem,
        plan: Plan,
        folder: str | Path,
        *,
        current: Plan | None = None,
        actions: Sequence[Action] = (),
        schedule: Schedule | None = None,
        expires: datetime | None = None,
        may_shrink: bool = True,
    ) -> Export:
        """Return the files that run a plan, without writing them.

        Args:
            problem: The problem that the plan solves.
            plan: A plan that has passed the checker.
            folder: Where the files are going to lie.
            current: The plan that runs now, or None if nothing does.
            actions: The steps from the current plan to the new one.
            schedule: The pools' counts in the steps ahead, if they change.
            expires: When the next export is due.
            may_shrink: False while the traffic data is in doubt, so that nothing is made smaller than it is.
        """
        ...
