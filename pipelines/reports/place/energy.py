"""Electricity and the servers' sleep times, as a table and as sections of `place`'s page."""

import pandas as pd

from pipelines.reports.page import PageTable, Section
from placement import Advice, EnergyUse
from placement.wording import money, number

SLEEP = "sleep.csv"

_MOST_SLEEPS = 12


def sleep_frame(advice: Advice, energy: EnergyUse) -> pd.DataFrame:
    """Return the sleep times as `server, node, sleep_at, wake_at, awake_by`. A time that does not apply is empty."""
    servers = advice.problem.network.server
    rows = [
        (server, servers[server].node, *(str(time) if time else "" for time in times))
        for server, *times in energy.sleeps
    ]
    return pd.DataFrame(rows, columns=["server", "node", "sleep_at", "wake_at", "awake_by"])


def energy_sections(advice: Advice) -> list[Section]:
    """Set the electricity beside always-on, and list the sleep times. There are no sections without watts."""
    energy = advice.energy
    if energy is None:
        return []
    totals = energy.totals
    rows = []
    for name, ending in (("With the sleep times", ""), ("Always on", "_always_on")):
        cost = money(totals[f"electricity_cost{ending}"], advice.currency)
        carbon = number(totals[f"co2_kg{ending}"])
        known = cost if totals["electricity_cost_always_on"] else "n/a", carbon if totals["co2_kg_always_on"] else "n/a"
        rows.append((name, number(totals[f"kwh{ending}"]), *known))
    use = Section(
        "Electricity",
        "Until the next plan, at the forecast. Always on is the same instances, with no server asleep.",
        table=PageTable(("", "kWh", "Cost", "kg of CO₂"), rows),
    )

    sleeps = [
        (
            sleep.server,
            f"{sleep.sleep_at:%a %H:%M}" if sleep.sleep_at else "empty now",
            f"{sleep.wake_at:%a %H:%M}" if sleep.wake_at else "not before the next plan",
        )
        for sleep in energy.sleeps
    ]
    table = PageTable(("Server", "May sleep from", "Wake at"), sleeps, 3, SLEEP, _MOST_SLEEPS)
    text = "vnfcast switches nothing. Put a server to sleep only once it is empty."
    return [use, Section("When servers can sleep", text, table=table)] if sleeps else [use]
