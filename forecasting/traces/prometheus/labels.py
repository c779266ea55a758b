"""Series' names from their labels."""

from collections.abc import Mapping, Sequence

from forecasting.errors import ForecastError, counted, listed
from forecasting.files import limits
from forecasting.files.names import SOURCES, TARGETS, fold, numbered
from forecasting.traces.options import Options

Labels = Mapping[str, str]


def series_names(labels: Sequence[Labels], options: Options) -> tuple[tuple[str, ...], list[str]]:
    """A name for each series, never the same for two; and notices."""

    def common(given: str | None, usual: Sequence[str]) -> str | None:
        keys = sorted(set.intersection(*map(set, labels)))
        found = [key for name in ([fold(given)] if given else usual) for key in keys if fold(key) == name]
        if given and not found:
            raise ForecastError(f'not every series has the label "{given}". Choose from {listed(keys, 12)}.')
        return found[0] if found else None

    source = common(options.source_column, SOURCES)
    target = common(options.target_column, TARGETS)
    notices = []
    if key := common(options.id_column, ["uniqueid"]):
        names = [own[key] for own in labels]
    elif source and target:
        names = [f"{own[source]}>{own[target]}" for own in labels]
    elif keys := _telling(labels):
        names = ["/".join(own.get(key, "-") for key in keys) for own in labels]
        notices.append(f"The series are named by the labels {'/'.join(keys)}. Set data.id_column to choose another.")
    else:
        names = [own.get("__name__", "value") for own in labels]
    # Series of one name are numbered in the order of their labels, which is the same in every export.
    order = sorted(range(len(labels)), key=lambda index: sorted(labels[index].items()))
    distinct = dict(zip(order, numbered(names[index] for index in order), strict=True))
    notices += counted(
        len(names) - len(set(names)),
        "{} series share a name with another, and are numbered #2 and on. To add them up, use sum by in the query.",
    )
    return tuple(distinct[index] for index in range(len(names))), notices


def _telling(labels: Sequence[Labels]) -> list[str]:
    """A few short labels that tell the series apart as well as all of them do."""

    def groups(keys: Sequence[str]) -> int:
        return len({tuple(own.get(key) for key in keys) for own in labels})

    keys = sorted(set().union(*labels))
    if len(keys) > limits.MAX_LABELS:
        raise ForecastError(f"has more than {limits.MAX_LABELS} different labels. Set data.id_column to one of them.")
    most = groups(keys)
    for key in sorted(keys, key=lambda key: -max(len(own.get(key, "")) for own in labels)):
        if groups(others := [other for other in keys if other != key]) == most:
            keys = others
    return keys
