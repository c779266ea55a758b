"""Which columns of numbers, or which metrics of a long table, are traffic."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from forecasting.errors import ForecastError
from forecasting.traces import vocabulary as known
from forecasting.traces.tables.measure import Measure

Rule = Callable[[list[Measure]], list[Measure]]  # from those still in the running, to those that are not traffic


def not_traffic(
    measures: Sequence[Measure], unit_given: bool, each_a_column: bool = True
) -> tuple[dict[Measure, str], str | None]:
    """Those to leave out, each with the reason; and what those that are kept seem to be, if not traffic.

    A rule that would leave nothing is not applied: a table of percentages alone is read as it is.
    """
    rules: dict[str, Rule] = {
        "an id or a detail of the export": _bookkeeping,
        "a link's speed or limit": _speeds,
        "errors or discards": lambda kept: [measure for measure in kept if measure.says(known.FAULTS)],
        "another measure": lambda kept: _other_measures(kept) if unit_given or _shows_traffic(kept) else [],
        "a percentage": _percentages,
        "a minimum or maximum": _extremes,
        "the same traffic in another form": _other_forms,
        "a total of others": _totals,
    }
    if each_a_column:
        rules["no unit, beside traffic that has one"] = _without_unit
    reasons: dict[Measure, str] = {}
    kept = list(measures)
    doubt = None
    for reason, rule in rules.items():
        found = dict.fromkeys(rule(kept), reason)
        if len(found) == len(kept):
            doubt = doubt or reason
        else:
            reasons |= found
            kept = [measure for measure in kept if measure not in found]
    _refuse_sum_beside_mean(kept)
    return reasons, doubt or ("another measure" if _other_measures(kept) else None)


def _refuse_sum_beside_mean(measures: list[Measure]) -> None:
    """They are one traffic twice, and which of them has the unit that the user means is not known."""
    plain = [measure for measure in measures if not measure.subject and measure.unit.kind != "counter"]
    others = {measure.directions: measure for measure in plain if not measure.says(known.TOTALS)}
    for total in plain:
        if total.says(known.TOTALS) and (other := others.get(total.directions)):
            raise ForecastError(
                f"has both {other.name[:60]} and {total.name[:60]}, which may be the same traffic. "
                "Set data.value_column to one, or to a list."
            )


def _bookkeeping(measures: list[Measure]) -> list[Measure]:
    def is_detail(measure: Measure) -> bool:
        words = [word for word in measure.words if word not in ("raw", "s", "sec", "ms")]
        if measure.has_unit or not words:
            return False
        if "".join(words) in known.BOOKKEEPING or words[-1] in ("time", "timestamp"):
            return True
        if words[-1] not in known.KEYS:
            return False
        # "Boise ID" could be a site.
        return known.OWNERS.issuperset(words[:-1]) or measure.is_steady()

    return list(filter(is_detail, measures))


def _speeds(measures: list[Measure]) -> list[Measure]:
    """PRTG calls its rates "speed" too, but those vary."""
    named = [measure for measure in measures if measure.says(known.SPEEDS) and not measure.says(frozenset(["raw"]))]
    found = [measure for measure in named if measure.says(frozenset(["capacity"])) or measure.is_steady()]
    if any(measure.directions and not measure.subject for measure in measures):
        # Beside a plain "In", any rate that never varies is one, whatever it is called.
        others = [measure for measure in measures if measure.subject and measure.has_unit and not measure.directions]
        found += [measure for measure in others if ">" not in measure.name and measure.is_steady()]
    return [measure for measure in found if not (measure.directions and measure.says(frozenset(["traffic"])))]


def _shows_traffic(measures: list[Measure]) -> bool:
    return any(measure.is_data or known.PLAIN_WORDS.issuperset(measure.words) for measure in measures)


def _other_measures(measures: list[Measure]) -> list[Measure]:
    def is_other(measure: Measure) -> bool:
        per_second = re.search(r"/s(ec)?\)?$", measure.name) and not measure.is_data and measure.subject
        return bool(measure.says(known.OTHER_MEASURES) or per_second or measure.suffix not in ("", "%"))

    return [
        measure for measure in measures if measure.says(known.STORAGE) or (not measure.has_unit and is_other(measure))
    ]


def _percentages(measures: list[Measure]) -> list[Measure]:
    plain = [measure for measure in measures if not measure.has_unit]
    return [measure for measure in plain if "%" in measure.name + measure.suffix or measure.says(known.SHARES)]


def _extremes(measures: list[Measure]) -> list[Measure]:
    """Those beside a mean or a plain value of the same traffic. "Max Planck" is a site."""
    subjects = {measure.subject for measure in measures if not measure.says(known.EXTREMES)}
    extremes = [measure for measure in measures if measure.says(known.EXTREMES)]
    if not subjects:
        return [measure for measure in extremes if measure.says(known.MINIMA)]
    return [measure for measure in extremes if measure.subject in subjects or not measure.subject]


def _other_forms(measures: list[Measure]) -> list[Measure]:
    """Of one traffic as a rate, a counter and an amount, the first is kept."""

    def rank(measure: Measure) -> tuple[bool, bool, int, bool, bool]:
        kind = ("rate", "counter", "amount").index(measure.unit.kind)
        raw, volume, wide = (word in measure.words for word in ("raw", "volume", "hc"))
        return not measure.has_unit, raw, kind, volume, not wide

    groups = defaultdict(list)
    for measure in measures:
        if any(measure.cells):
            groups[measure.subject, measure.directions].append(measure)
    found = []
    for group in groups.values():
        best = min(group, key=rank)
        for other in group:
            differs = rank(other) != rank(best) or other.unit.megabits != best.unit.megabits
            if differs and any(map(all, zip(best.cells, other.cells, strict=False))):
                found.append(other)
    return found


def _totals(measures: list[Measure]) -> list[Measure]:
    """In "In_TotalBytes" and "rx_bytes_total", the total is over time."""

    def is_total(measure: Measure) -> bool:
        return len(measure.directions) == 2 or (measure.says(known.TOTALS) and measure.unit.kind != "counter")

    directed = Counter(measure.subject for measure in measures if len(measure.directions) == 1)
    parts = Counter(measure.directions for measure in measures if measure.subject and not is_total(measure))
    found = []
    for measure in filter(is_total, measures):
        of_directions = len(measure.directions) != 1 and directed[measure.subject] > 1
        of_series = parts[measure.directions] if len(measure.directions) == 1 else parts.total()
        if of_directions or (not measure.subject and of_series > 1):
            found.append(measure)
    return found


def _without_unit(measures: list[Measure]) -> list[Measure]:
    """In a table of one thing's measures, as against one with a column for each site."""
    if not any(measure.is_data and not measure.subject for measure in measures):
        return []
    others = [measure for measure in measures if measure.subject and not measure.is_data and not measure.directions]
    return [measure for measure in others if ">" not in measure.name]
