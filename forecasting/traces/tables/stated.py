"""Units that a table states outside the column of values: in its titles, or in a column of metrics or of units."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, listed
from forecasting.files.table import Table
from forecasting.files.units import UNKNOWN, Unit, follows_number, parse_unit, stated_units, unit_in
from forecasting.traces.options import Options
from forecasting.traces.tables.layout import Layout
from forecasting.traces.vocabulary import DATA, SPEEDS, words_of
from forecasting.traffic import Floats, Ints


def series_units(table: Table, layout: Layout, groups: Ints, heading: str, options: Options) -> list[Unit]:
    """The unit of each group of rows, for one column of values whose cells show none."""
    count = int(groups.max()) + 1
    named = unit_in(heading, options.unit)
    if named.kind == "counter" or named.origin == "the name":
        return [named] * count
    units = [named] * count
    if named.origin != "the name y" or layout.unit is not None:
        for column in layout.telling:
            codes, texts = table.labels(column)
            origin = f"the column {table.header[column]}"
            shown = [unit_in(text, options.unit) for text in texts]
            shown = [unit if unit.origin == "data.unit" else unit.shown_by(origin) for unit in shown]
            firsts = np.zeros(count, codes.dtype)
            if any(unit not in (UNKNOWN, named) for unit in shown):
                firsts[groups[::-1]] = codes[::-1]  # The last to be written is each group's first.
            for group, code in enumerate(firsts):
                if shown[code] != UNKNOWN and units[group].kind != "counter":
                    units[group] = shown[code]
    vague = [unit == UNKNOWN or unit.origin == "the name y" for unit in units]
    titled = _title_unit(table.remarks) if any(vague) else None
    if titled and (DATA - {"bits"}).intersection(words_of(heading)) and re.search("(?i:bit)|b(ps|/)", titled.name):
        raise ForecastError(
            f"has {titled.name} in a title, but a column {heading[:60]}. Set data.unit to that of the values."
        )
    return [titled if titled and is_vague else unit for unit, is_vague in zip(units, vague, strict=True)]


def row_factors(table: Table, column: int, groups: Ints) -> Floats:
    """(rows,): what brings each value to the unit of its series' first row, from a column of units."""
    codes, texts = table.labels(column)
    firsts = pd.Series(codes).groupby(groups).transform("first").to_numpy()
    units = [parse_unit(text) or UNKNOWN for text in texts]
    kinds = np.array([unit.kind if unit.megabits else "" for unit in units])
    blank = np.asarray(texts == "")
    if (odd := (kinds[codes] != kinds[firsts]) & ~blank[codes]).any():
        raise table.fault(odd.argmax(), "the unit is of another kind than in the series' first row. Use one kind.")
    megabits = np.array([unit.megabits or 1.0 for unit in units])
    return np.where(blank[codes], 1.0, megabits[codes] / megabits[firsts])


def _title_unit(remarks: tuple[str, ...]) -> Unit | None:
    """As in Cacti's "bits per second". That of a speed, as in "Uplink, 10 Gbps", does not count."""
    found = {}
    for remark in remarks:
        for unit, start, end in stated_units(remark[:500]):
            of_speed = not SPEEDS.isdisjoint(words_of(remark[:start])[-2:]) and re.match(r"\W*\d", remark[end:])
            if not follows_number(remark, start) and not of_speed:
                found[unit.megabits, unit.kind] = replace(unit, origin="a title")
    if len(found) > 1:
        names = listed(unit.name for unit in found.values())
        raise ForecastError(f"has titles that name several units: {names}. Set data.unit to that of the values.")
    return next(iter(found.values()), None)
