"""Choosing series by their names and ends, with shell patterns."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from forecasting.files.names import match_pattern
from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Hop


def _as_list(given: object) -> object:
    return [given] if isinstance(given, str | int) else given


# Names, or shell patterns for them. A file may give one without the list around it.
Patterns = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


def series_of(ends: Mapping[str, Hop], series: Patterns, sources: Patterns, targets: Patterns) -> set[str]:
    """Return the series that match one of `series`, start at one of `sources` and end at one of `targets`.

    Args:
        ends: The source and target of each series, by name.
        series: Patterns for a series' name, or for its ends written as `A>B`.
        sources: Patterns for the node at which it starts.
        targets: Patterns for the node at which it ends.

    Raises:
        PlacementError: If a pattern matches nothing, or no series fits all three.
    """
    by_name = _matching_any(series, {name: (name, ">".join(hop)) for name, hop in ends.items()}, "matches")
    by_source = _matching_any(sources, {name: (source,) for name, (source, _) in ends.items()}, "starts at")
    by_target = _matching_any(targets, {name: (target,) for name, (_, target) in ends.items()}, "ends at")
    chosen = by_name & by_source & by_target
    if not chosen:
        raise PlacementError("no series fits its series, sources and targets all at once. Widen one of them.")
    return chosen


def _matching_any(patterns: Patterns, forms: Mapping[str, Sequence[str]], verb: str) -> set[str]:
    """Return the series that any of the patterns matches, and refuse a pattern that matches none."""
    matched: set[str] = set()
    for pattern in patterns:
        matches = match_pattern(pattern, forms)
        if not matches:
            known = (texts[0] for texts in forms.values())
            raise PlacementError(f'no series {verb} "{pattern}". {suggestion(pattern, known)}')
        matched.update(matches)
    return matched
