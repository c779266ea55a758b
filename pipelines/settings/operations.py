"""The keys on running a network: its change windows and maintenance under `calendar`, and those under `energy`."""

from dataclasses import dataclass, field
from pathlib import Path

from pydantic import NonNegativeFloat

from pipelines.settings.checks import value
from pipelines.settings.keys import Keys
from placement import ChangeCalendar, ChangeWindow

BySite = NonNegativeFloat | dict[str, NonNegativeFloat] | None


@dataclass(frozen=True, slots=True)
class OperationsSettings:
    """What is given before the files are read, which takes the network.

    Attributes:
        calendar: The change windows, with their time zone.
        maintenance_file: A table of when servers must be empty.
        price: Of a kWh, by site. The site "*" is any other.
        carbon: The grams of CO2 for a kWh, likewise.
        energy_file: A table of either or both over time.
    """

    calendar: ChangeCalendar = field(default_factory=ChangeCalendar)
    maintenance_file: Path | None = None
    price: dict[str, float] = field(default_factory=dict)
    carbon: dict[str, float] = field(default_factory=dict)
    energy_file: Path | None = None


def read_operations(keys: Keys) -> OperationsSettings:
    """Read the keys of conf/command/operations.yaml, for a command that has them."""
    if keys.get("energy") is None:
        return OperationsSettings()

    given = value(keys, "calendar.windows", list[str] | str | None)
    windows = [given] if isinstance(given, str) else given or []
    calendar = ChangeCalendar(
        tuple(map(ChangeWindow.parse, windows)),
        timezone=value(keys, "calendar.timezone", str | None),
        scaling_needs_window=value(keys, "calendar.scaling_needs_window", bool) and bool(windows),
    )
    return OperationsSettings(
        calendar,
        maintenance_file=value(keys, "calendar.maintenance_file", Path | None),
        price=_by_site(keys, "energy.price"),
        carbon=_by_site(keys, "energy.carbon"),
        energy_file=value(keys, "energy.path", Path | None),
    )


def _by_site(keys: Keys, key: str) -> dict[str, float]:
    """Read a key that is one number for all sites, or a number for each."""
    given = value(keys, key, BySite)
    if given is None:
        return {}
    return given if isinstance(given, dict) else {"*": given}
