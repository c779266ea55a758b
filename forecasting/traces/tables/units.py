"""Find the units that a table states outside its values: in headings, in titles, or in a column of metrics or units."""

import re

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints
from forecasting.errors import ForecastError
from forecasting.files.table import Table
from forecasting.files.units import UNKNOWN, Unit, parse_unit
from forecasting.files.wording import listed
from forecasting.traces.options import Options
from forecasting.traces.tables.layout import TableLayout
from forecasting.traces.unit_names import follows_number, stated_units, unit_in
from forecasting.traces.vocabulary import DATA, SPEEDS, words_of

_BY_CONVENTION = "the name y"  # the origin of a unit that is only assumed: a column y is in Mbit/s


def series_units(table: Table, layout: TableLayout, groups: Ints, heading: str, options: Options) -> list[Unit]:
    """Return the unit of each group of rows, for one column of values whose cells show none."""
    by_heading = unit_in(heading, options.unit)
    units = [by_heading] * (int(groups.max()) + 1)
    if by_heading.kind == "counter" or by_heading.origin == "the name":
        return units

    if by_heading.origin != _BY_CONVENTION or layout.unit is not None:
        for column in layout.unit_sources:
            shown = _units_in_column(table, column, groups, by_heading, options)
            for group, unit in enumerate(shown):
                if unit != UNKNOWN and units[group].kind != "counter":
                    units[group] = unit

    vague = [unit == UNKNOWN or unit.origin == _BY_CONVENTION for unit in units]
    by_title = _unit_in_titles(table.remarks) if any(vague) else None
    if by_title is None:
        return units
    heading_says_bytes = (DATA - {"bits"}).intersection(words_of(heading))
    if heading_says_bytes and re.search("(?i:bit)|b(ps|/)", by_title.name):
        raise ForecastError(
            f"has {by_title.name} in a title, but a column {heading[:60]}. Set data.unit to that of the values."
        )
    return [by_title if is_vague else unit for unit, is_vague in zip(units, vague, strict=True)]


def row_factors(table: Table, column: int, groups: Ints) -> Floats:
    """Return the factor that brings each row's value to the unit of its series' first row, from a column of units."""
    codes, texts = table.labels(column)
    first_codes = pd.Series(codes).groupby(groups).transform("first").to_numpy()
    units = [parse_unit(text) or UNKNOWN for text in texts]
    blank = np.asarray(texts == "")[codes]

    kinds = np.array([unit.kind if unit.megabits else "" for unit in units])
    other_kind = (kinds[codes] != kinds[first_codes]) & ~blank
    if other_kind.any():
        raise table.fault(
            other_kind.argmax(), "the unit is of another kind than in the series' first row. Use one kind."
        )

    megabits = np.array([unit.megabits or 1.0 for unit in units])
    return np.where(blank, 1.0, megabits[codes] / megabits[first_codes])


def _units_in_column(table: Table, column: int, groups: Ints, by_heading: Unit, options: Options) -> list[Unit]:
    """Return the unit that each group's first row shows in a column of text."""
    codes, texts = table.labels(column)
    origin = f"the column {table.header[column]}"
    units = [unit_in(text, options.unit) for text in texts]
    units = [unit if unit.origin == "data.unit" else unit.shown_by(origin) for unit in units]

    first_codes = np.zeros(int(groups.max()) + 1, codes.dtype)
    if any(unit not in (UNKNOWN, by_heading) for unit in units):  # Otherwise the pass over all rows tells nothing.
        first_codes[groups[::-1]] = codes[::-1]  # The last to be written is each group's first.
    return [units[code] for code in first_codes]


def _unit_in_titles(remarks: tuple[str, ...]) -> Unit | None:
    """Return the unit that the titles state, as Cacti's "bits per second", but not that of "Uplink, 10 Gbps"."""
    found = {}
    for remark in remarks:
        for unit, start, end in stated_units(remark[:500]):
            after_speed_word = not SPEEDS.isdisjoint(words_of(remark[:start])[-2:])
            before_number = re.match(r"\W*\d", remark[end:])
            is_of_a_speed = follows_number(remark, start) or (after_speed_word and before_number)
            if not is_of_a_speed:
                found[unit.megabits, unit.kind] = unit.shown_by("a title")

    if len(found) > 1:
        names = listed(unit.name for unit in found.values())
        raise ForecastError(f"has titles that name several units: {names}. Set data.unit to that of the values.")
    return next(iter(found.values()), None)
