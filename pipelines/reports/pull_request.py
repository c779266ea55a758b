"""The text for the pull request, in Markdown."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from pipelines.reports.changes import Changes
from pipelines.reports.markdown import bullets, escaped, moment, table
from pipelines.reports.page import count, number
from placement.kubernetes.export import Export
from placement.kubernetes.workloads import PlannedWorkload, Role
from placement.reading.names import listed


def summary(changes: Changes, export: Export, expires: datetime | None) -> str:
    parts = [
        "# Placement plan",
        escaped(changes.answer),
        bullets(_figures(changes, expires)),
        *_section("Moves", table(("Function", "From", "To", "Why", "Saves"), _moves(changes), "moves.csv")),
        *_section("Deployments", table(("Site", "Deployment", "Change"), _deployments(export), "the diff")),
        *_section("Before you apply", bullets([*_cautions(changes, export), *export.notices])),
    ]
    return "\n\n".join(parts) + "\n"


def rollout_warnings(export: Export) -> Iterator[str]:
    if waiting := export.rollout.after_pruning:
        yield f"There is no room for {_places(waiting)} until the deleted Deployments are gone. Prune before you wait."
    if stuck := export.rollout.stuck:
        yield (
            f"There is no room to start {_places(stuck)} beside the pods that run. Each stays Pending until you scale "
            "a Deployment that changes on that server to 0 and apply again, which interrupts its traffic."
        )


def _section(title: str, text: str) -> list[str]:
    return [f"## {title}", text] if text else []


def _figures(changes: Changes, expires: datetime | None) -> Iterator[str]:
    if changes.evidence and changes.evidence.saving is not None:
        yield f"Expected saving: {number(changes.evidence.saving)} over {changes.evidence.hours:g} hours."
    else:
        yield "Expected saving: not known without a forecast."
    if expires is None:
        yield "Expires: when the traffic passes the rates in problem.json, which name no time."
    else:
        yield f"Expires: {moment(expires)}. After that, plan again and do not merge this."


def _moves(changes: Changes) -> list[tuple[str, ...]]:
    return [
        (
            Role.at(changes.problem, move.instance.slot).key,
            move.from_server,
            move.instance.server,
            move.reason,
            "" if move.worth is None else number(move.worth),
        )
        for move in changes.moves.values()
    ]


def _deployments(export: Export) -> list[tuple[str, str, str]]:
    before, after = ({(own.site, own.name): own for own in group} for group in (export.before, export.sites.workloads))
    rows = [(*key, f"deleted from {old.server}") for key, old in before.items() if key not in after]
    rows += [(*key, _change(before.get(key), new)) for key, new in after.items() if before.get(key) != new]
    return sorted(rows)


def _change(old: PlannedWorkload | None, new: PlannedWorkload) -> str:
    if old is None:
        return f"new on {new.server}"
    found = []
    if old.server != new.server:
        found.append(f"moves from {old.server} to {new.server}")
    if old.pods != new.pods:
        found.append(f"{count(new.pods, 'pod')}, from {old.pods}")
    if old.requests != new.requests:
        requests = " and ".join(f"{name} {quantity}" for name, quantity in new.requests.items())
        found.append(f"restarts with {requests or 'no requests'}")
    return "; ".join(found)


def _cautions(changes: Changes, export: Export) -> Iterator[str]:
    if changes.previous.instances and not export.before:
        yield "No plan was in force, so every Deployment is new, and the moves are from an assumed first placement."
    elif export.before and export.is_before_assumed:
        yield (
            "No earlier export was found, so what runs is taken to have these Deployments' names. "
            "If it has others, both sets run until you delete the old one, and need the room."
        )
    if routes := sum(action.demand is not None for action in changes.actions):
        yield (
            f"These files carry no routes. Set {count(routes, 'route')} from actions.csv once the new pods are ready, "
            "and before the old ones are deleted."
        )
    yield from rollout_warnings(export)


def _places(workloads: Sequence[PlannedWorkload]) -> str:
    return listed([f"{workload.name} on {workload.server}" for workload in workloads])
