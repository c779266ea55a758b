"""A column of numbers, or a metric of a long table, and what its name says of it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from forecasting.files.units import UNKNOWN, Unit, metric_name, parse_unit, stated_units, unit_in
from forecasting.traces import vocabulary as known


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    cells: Sequence[str]  # a few, from all along the table
    is_steady: Callable[[], bool]  # whether it has about one value for each series

    @cached_property
    def unit(self) -> Unit:
        return parse_unit(self.suffix) or unit_in(self.name)

    @cached_property
    def suffix(self) -> str:
        """Of its cells, as in "9.3 kB/s"."""
        for cell in self.cells:
            if not cell[-1:].isdigit() and (found := re.search(r"\d ?([A-Za-z%#][A-Za-z/]*)$", cell)):
                return found[1]
        return ""

    @cached_property
    def words(self) -> list[str]:
        """Without its unit and labels."""
        name = metric_name(self.name)
        for _, start, end in reversed(stated_units(name)):
            name = f"{name[:start]} {name[end:]}"
        return known.words_of(name)

    @cached_property
    def subject(self) -> tuple[str, ...]:
        """Whose traffic it is: what the name has beside plain words."""
        labels = re.sub(r'__name__="[^"]*"', "", self.name.partition("{")[2])
        own = [word for word in self.words if word not in known.PLAIN_WORDS and word not in known.SIZES]
        return (*own, labels) if labels else tuple(own)

    @cached_property
    def directions(self) -> frozenset[str]:
        return frozenset(known.DIRECTIONS[word] for word in self.words if word in known.DIRECTIONS)

    @property
    def has_unit(self) -> bool:
        return self.unit != UNKNOWN

    @property
    def is_data(self) -> bool:
        return self.has_unit or self.says(known.DATA)

    def says(self, words: frozenset[str]) -> bool:
        return not words.isdisjoint(self.words)
