"""Tell traffic from the other things that an export measures, by the names and cells of its columns or metrics."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from forecasting.errors import ForecastError
from forecasting.files.units import UNKNOWN, Unit, parse_unit
from forecasting.traces import vocabulary
from forecasting.traces.unit_names import metric_name, stated_units, unit_in


@dataclass(frozen=True, eq=False)
class Measure:
    """A column of numbers, or a metric of a long table, and what its name says of it.

    Attributes:
        name: Its name in the file.
        cells: A few of its cells, from all along the table.
        is_steady: Tells whether it has about one value for each series. That is slow, and so is asked only if needed.
    """

    name: str
    cells: Sequence[str]
    is_steady: Callable[[], bool]

    @cached_property
    def unit(self) -> Unit:
        """Return the unit that its cells show, or else its name."""
        return parse_unit(self.suffix) or unit_in(self.name)

    @cached_property
    def suffix(self) -> str:
        """Return the text after the number in its cells, as in "9.3 kB/s", or "" if there is none."""
        for cell in self.cells:
            if cell[-1:].isdigit():
                continue
            if found := re.search(r"\d ?([A-Za-z%#][A-Za-z/]*)$", cell):
                return found[1]
        return ""

    @cached_property
    def words(self) -> list[str]:
        """Return the words of its name, without its unit and labels."""
        name = metric_name(self.name)
        for _, start, end in reversed(stated_units(name)):
            name = f"{name[:start]} {name[end:]}"
        return vocabulary.words_of(name)

    @cached_property
    def subject(self) -> tuple[str, ...]:
        """Return whose traffic it is: what the name has beside plain words."""
        labels = re.sub(r'__name__="[^"]*"', "", self.name.partition("{")[2])
        words = [word for word in self.words if word not in vocabulary.PLAIN_WORDS and word not in vocabulary.SIZES]
        return (*words, labels) if labels else tuple(words)

    @cached_property
    def directions(self) -> frozenset[str]:
        """Return which of "in" and "out" its name mentions."""
        return frozenset(vocabulary.DIRECTIONS[word] for word in self.words if word in vocabulary.DIRECTIONS)

    @property
    def has_unit(self) -> bool:
        return self.unit != UNKNOWN

    @property
    def is_data(self) -> bool:
        """Return whether it has a unit of data, or a word such as "bytes" in its name."""
        return self.has_unit or self.mentions(vocabulary.DATA)

    def mentions(self, words: Iterable[str]) -> bool:
        """Return whether its name has any of these words."""
        return not frozenset(words).isdisjoint(self.words)


def find_non_traffic(
    measures: Sequence[Measure], unit_given: bool, each_a_column: bool = True
) -> tuple[dict[Measure, str], str | None]:
    """Return the measures to leave out, each with the reason, and what the rest seem to be if they are not traffic.

    Each filter picks from the measures that are left. One that would leave nothing is not applied: a table of
    percentages alone is read as it is.
    """
    filters: dict[str, Callable[[list[Measure]], list[Measure]]] = {
        "an id or a detail of the export": _export_details,
        "a link's speed or limit": _link_speeds,
        "errors or discards": _error_counts,
        "another measure": partial(_other_measures_beside_traffic, unit_given=unit_given),
        "a percentage": _percentages,
        "a minimum or maximum": _extremes,
        "the same traffic in another form": _other_forms,
        "a total of others": _totals,
    }
    if each_a_column:
        filters["no unit, beside traffic that has one"] = _unitless_beside_traffic

    reasons: dict[Measure, str] = {}
    kept = list(measures)
    doubt = None
    for reason, pick in filters.items():
        found = dict.fromkeys(pick(kept), reason)
        if len(found) < len(kept):
            reasons |= found
            kept = [measure for measure in kept if measure not in found]
        elif doubt is None:
            doubt = reason

    _refuse_sum_beside_mean(kept)
    if doubt is None and _other_measures(kept):
        doubt = "another measure"
    return reasons, doubt


def _refuse_sum_beside_mean(measures: list[Measure]) -> None:
    """Refuse one traffic that is given twice, since it is not known which has the unit that the user means."""
    plain = [measure for measure in measures if not measure.subject and measure.unit.kind != "counter"]
    means = {measure.directions: measure for measure in plain if not measure.mentions(vocabulary.TOTALS)}
    for total in plain:
        if total.mentions(vocabulary.TOTALS) and total.directions in means:
            raise ForecastError(
                f"has both {means[total.directions].name[:60]} and {total.name[:60]}, which may be the same traffic. "
                "Set data.value_column to one, or to a list."
            )


def _export_details(measures: list[Measure]) -> list[Measure]:
    """Return the ids, further times and counts of samples."""

    def is_detail(measure: Measure) -> bool:
        words = [word for word in measure.words if word not in ("raw", "s", "sec", "ms")]
        if measure.has_unit or not words:
            return False
        if "".join(words) in vocabulary.BOOKKEEPING or words[-1] in ("time", "timestamp"):
            return True
        if words[-1] not in vocabulary.KEYS:
            return False
        # "Boise ID" could be a site.
        return vocabulary.OWNERS.issuperset(words[:-1]) or measure.is_steady()

    return list(filter(is_detail, measures))


def _link_speeds(measures: list[Measure]) -> list[Measure]:
    """Return the speeds and limits of links. PRTG calls its rates "speed" too, but those vary."""
    named = [measure for measure in measures if measure.mentions(vocabulary.SPEEDS) and "raw" not in measure.words]
    found = [measure for measure in named if "capacity" in measure.words or measure.is_steady()]

    if any(measure.directions and not measure.subject for measure in measures):
        # Beside a plain "In", any rate that never varies is one, whatever it is called.
        others = [measure for measure in measures if measure.subject and measure.has_unit and not measure.directions]
        found += [measure for measure in others if ">" not in measure.name and measure.is_steady()]
    return [measure for measure in found if not (measure.directions and "traffic" in measure.words)]


def _error_counts(measures: list[Measure]) -> list[Measure]:
    """Return the counts of errors and discards."""
    return [measure for measure in measures if measure.mentions(vocabulary.ERRORS)]


def _other_measures_beside_traffic(measures: list[Measure], unit_given: bool) -> list[Measure]:
    """Return the `_other_measures`, but only if the user's unit or some name shows that there is traffic too."""
    if unit_given or any(measure.is_data or vocabulary.PLAIN_WORDS.issuperset(measure.words) for measure in measures):
        return _other_measures(measures)
    return []


def _other_measures(measures: list[Measure]) -> list[Measure]:
    """Return the measures of other things, such as packets, CPU or disks."""

    def is_other(measure: Measure) -> bool:
        if measure.mentions(vocabulary.STORAGE):
            return True
        if measure.has_unit:
            return False
        is_per_second = re.search(r"/s(ec)?\)?$", measure.name) and not measure.is_data and measure.subject
        return bool(measure.mentions(vocabulary.OTHER_MEASURES) or is_per_second or measure.suffix not in ("", "%"))

    return list(filter(is_other, measures))


def _percentages(measures: list[Measure]) -> list[Measure]:
    """Return the percentages and utilisations."""
    plain = [measure for measure in measures if not measure.has_unit]
    return [measure for measure in plain if "%" in measure.name + measure.suffix or measure.mentions(vocabulary.SHARES)]


def _extremes(measures: list[Measure]) -> list[Measure]:
    """Return the minima and maxima beside a mean or a plain value of the same traffic. "Max Planck" is a site."""
    subjects = {measure.subject for measure in measures if not measure.mentions(vocabulary.EXTREMES)}
    extremes = [measure for measure in measures if measure.mentions(vocabulary.EXTREMES)]
    if not subjects:
        return [measure for measure in extremes if measure.mentions(vocabulary.MINIMA)]
    return [measure for measure in extremes if measure.subject in subjects or not measure.subject]


def _other_forms(measures: list[Measure]) -> list[Measure]:
    """Return all but the best form of one traffic. A rate is better than a counter, and that than an amount."""

    def rank(measure: Measure) -> tuple[bool, bool, int, bool, bool]:
        kind = ("rate", "counter", "amount").index(measure.unit.kind)
        is_64_bits = "hc" in measure.words
        return not measure.has_unit, "raw" in measure.words, kind, "volume" in measure.words, not is_64_bits

    groups = defaultdict(list)
    for measure in measures:
        if any(measure.cells):
            groups[measure.subject, measure.directions].append(measure)

    found = []
    for group in groups.values():
        best = min(group, key=rank)
        for other in group:
            differs = rank(other) != rank(best) or other.unit.megabits != best.unit.megabits
            share_a_row = any(map(all, zip(best.cells, other.cells, strict=False)))
            if differs and share_a_row:
                found.append(other)
    return found


def _totals(measures: list[Measure]) -> list[Measure]:
    """Return the totals of both directions or of several series. In "rx_bytes_total", the total is over time."""

    def is_total(measure: Measure) -> bool:
        return len(measure.directions) == 2 or (measure.mentions(vocabulary.TOTALS) and measure.unit.kind != "counter")

    directions_of_subject = Counter(measure.subject for measure in measures if len(measure.directions) == 1)
    series_in_direction = Counter(
        measure.directions for measure in measures if measure.subject and not is_total(measure)
    )

    found = []
    for measure in filter(is_total, measures):
        is_directed = len(measure.directions) == 1
        sums_directions = not is_directed and directions_of_subject[measure.subject] > 1
        series = series_in_direction[measure.directions] if is_directed else series_in_direction.total()
        sums_series = not measure.subject and series > 1
        if sums_directions or sums_series:
            found.append(measure)
    return found


def _unitless_beside_traffic(measures: list[Measure]) -> list[Measure]:
    """Return the measures without a unit in a table about one thing, as against one with a column for each site."""
    if not any(measure.is_data and not measure.subject for measure in measures):
        return []
    others = [measure for measure in measures if measure.subject and not measure.is_data and not measure.directions]
    return [measure for measure in others if ">" not in measure.name]
