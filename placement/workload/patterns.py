"""Choosing series by their names, ends and labels, with shell patterns."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from forecasting.files import listed
from forecasting.files.names import fold, match_pattern
from forecasting.files.series_names import Labels, labels_in, shorter_names
from forecasting.files.wording import suggestion
from placement.errors import PlacementError
from placement.model.network import Hop
from placement.workload.series import ANY_EXIT

_MOST_LABELS = 12  # that a message lists
_NUMBER_PATTERN = re.compile(r"#[\d*?\[\]!-]+$")  # as in A>B#2, A>B#* and A>B#[2-4]


def _as_list(given: object) -> object:
    return [given] if isinstance(given, str | int) else given


# Names, or shell patterns for them. A file may give one without the list around it.
Patterns = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


def series_of(
    ends: Mapping[str, Hop], series: Patterns, sources: Patterns, targets: Patterns, exits: Sequence[str] = ()
) -> set[str]:
    """Return the series that match one of `series`, start at one of `sources` and end at one of `targets`.

    Args:
        ends: The source and target of each series, by name.
        series: Patterns for a series' name, with or without its labels, or for its ends written as `A>B`.
        sources: Patterns for the node at which it starts.
        targets: Patterns for the node at which it ends.
        exits: The nodes at which a series without a target ends.

    Raises:
        PlacementError: If a pattern matches nothing, or no series fits all three.
    """
    names = {}
    last_nodes = {}
    for name, (source, target) in ends.items():
        names[name] = [name, *_names_without_labels(name)]
        last_nodes[name] = [target]
        if target == ANY_EXIT:
            names[name].append(source)
            last_nodes[name] = [*exits, ANY_EXIT]
        names[name] += [f"{source}>{node}" for node in last_nodes[name]]

    _refuse_former_numbers(series, names)
    by_name = _matching_any(series, names, "matches")
    by_source = _matching_any(sources, {name: (source,) for name, (source, _) in ends.items()}, "starts at")
    by_target = _matching_any(targets, last_nodes, "ends at")
    chosen = by_name & by_source & by_target
    if not chosen:
        raise PlacementError("no series fits its series, sources and targets all at once. Widen one of them.")
    return chosen


def series_with_labels(labels: Mapping[str, Labels], match: Mapping[str, Patterns]) -> set[str]:
    """Return the series that have every label of `match`, each with a value that one of its patterns matches.

    Args:
        labels: Those of each series, by its name.
        match: The patterns for each label. Case and punctuation do not matter in a label's name.

    Raises:
        PlacementError: If no series has one of the labels, or a pattern matches none of its values.
    """
    chosen = set(labels)
    for wanted, patterns in match.items():
        values = {}
        for name, own in labels.items():
            if found := [value for label, value in own.items() if fold(label) == fold(wanted)]:
                values[name] = found
        if not values:
            raise PlacementError(f'match names the label "{wanted}", which no series has. {_offer_labels(labels)}')
        if not patterns:
            raise PlacementError(f'match gives no value for the label "{wanted}". Give one, or "*" for any.')
        chosen &= _matching_any(patterns, values, f"has the {wanted}")
    return chosen


def _offer_labels(labels: Mapping[str, Labels]) -> str:
    """Return the remedy for a label that no series has."""
    existing = sorted(set[str]().union(*labels.values()))
    if existing:
        return f"The labels are {listed(existing, _MOST_LABELS)}."
    return "They have no labels at all: train on traffic that has such a column, or choose them with series."


def _names_without_labels(name: str) -> list[str]:
    """Return what is left of a name as its labels are taken off, or nothing if it has none."""
    return shorter_names(name) if labels_in(name) else []


def _refuse_former_numbers(patterns: Patterns, forms: Mapping[str, Sequence[str]]) -> None:
    """Refuse a pattern such as `A>B#2` where that pair's series are named by their labels, and not numbered."""
    labelled = {name: [name] for name in forms if labels_in(name)}
    for pattern in patterns:
        unnumbered = _NUMBER_PATTERN.sub("", pattern)
        if unnumbered == pattern or labels_in(pattern):
            continue
        if match_pattern(pattern, forms) and not match_pattern(pattern, labelled):
            continue
        siblings = [name for name in match_pattern(unnumbered, forms) if name in labelled]
        if siblings:
            example = ", ".join(f"{label}: {value}" for label, value in labels_in(siblings[-1]).items())
            raise PlacementError(
                f'no series is "{pattern}", since those with labels are not numbered: {listed(siblings)}. '
                f"Choose by label in place of series, as in match: {{{example}}}."
            )


def _matching_any(patterns: Patterns, forms: Mapping[str, Sequence[str]], verb: str) -> set[str]:
    """Return the series that any of the patterns matches, and refuse a pattern that matches none."""
    matched: set[str] = set()
    for pattern in patterns:
        matches = match_pattern(pattern, forms)
        if not matches:
            known = dict.fromkeys(texts[0] for texts in forms.values() if texts[0])
            raise PlacementError(f'no series {verb} "{pattern}". {suggestion(pattern, known)}')
        matched.update(matches)
    return matched
