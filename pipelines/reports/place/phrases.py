"""The phrases that the terminal and the page share."""

from collections.abc import Sequence

from placement import Advice, PoolChange


def describe_servers(pool: PoolChange) -> str:
    """Write a pool's number of instances on each server, as in "3 on a1, 2 → 4 on a2"."""
    parts = []
    for server in sorted({*pool.before, *pool.after}):
        before = pool.before.get(server, 0)
        after = pool.after.get(server, 0)
        parts.append(f"{after:,} on {server}" if before == after else f"{before:,} → {after:,} on {server}")
    return ", ".join(parts)


def interruptions(advice: Advice) -> list[str]:
    """Describe each step that takes a demand down, or a function below its fewest instances."""
    lines = []
    for action in advice.actions:
        if action.interrupts:
            lines.append(f"Step {action.step} interrupts {action.service} ({action.demand}).")
        elif action.below_minimum:
            lines.append(
                f"Step {action.step} takes {action.function} of {action.service} below its minimum number of instances."
            )
    return lines


def first(items: Sequence[str], most: int, whole: str) -> list[str]:
    """Return the first items, and then a line that says how many are left out, and that `whole` has them all.

    >>> first("abc", 1, "all.csv")
    ['a', 'and 2 more: see all.csv']
    """
    if len(items) <= most:
        return list(items)
    return [*items[:most], f"and {len(items) - most:,} more: see {whole}"]
