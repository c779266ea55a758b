"""Recognise the series of a model that knows them by number, in traffic that names them by their labels."""

from collections import defaultdict
from collections.abc import Sequence

from forecasting.errors import ForecastError
from forecasting.files.names import numbered
from forecasting.files.series_names import labels_in, reordered, stem
from forecasting.files.wording import listed
from forecasting.traffic import Traffic


def labelled_successors(known: Sequence[str], traffic: Traffic) -> dict[str, str]:
    """Return the name that the traffic has for each known series that was numbered, such as `A>B#2`.

    Numbers followed the order of the labels. So they can be told only for a pair that still has as many series, and
    whose series differ in just one label. A name whose parts have only changed their order is recognised too.

    Raises:
        ForecastError: If a pair's numbers cannot be told.
    """
    former = _by_stem(known)
    successors = reordered(known, traffic.names)
    for pair, names in _by_stem(traffic.names).items():
        old = former.get(pair, [])
        if not old or any(map(labels_in, old)) or not any(map(labels_in, names)):
            continue
        if old == [pair] and pair in names:
            continue  # The one series without labels is still there, and the others are new.

        labels = {name: traffic.labels.get(name) or labels_in(name) for name in names}
        keys = set[str]().union(*labels.values())
        varying = [key for key in keys if len({own.get(key) for own in labels.values()}) > 1]
        numbers = numbered([pair] * len(names))
        if set(old) != set(numbers) or len(varying) > 1:
            raise ForecastError(
                f"The model knows {listed(old)}, and cannot tell them among {listed(names)}, which are named by their "
                "labels. Train again."
            )
        in_order = sorted(names, key=lambda name: [labels[name].get(key, "") for key in varying])
        successors |= {number: name for number, name in zip(numbers, in_order, strict=True) if number != name}
    return successors


def _by_stem(names: Sequence[str]) -> dict[str, list[str]]:
    """Group names by what they are without labels and numbers."""
    groups = defaultdict(list)
    for name in names:
        groups[stem(name)].append(name)
    return groups
