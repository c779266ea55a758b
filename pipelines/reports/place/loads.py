"""How full the servers, links and pools are at their peak, before and after: as maps, tables and phrases."""

from math import nan

import pandas as pd

from pipelines.reports.network_map import lay_out, load_map
from pipelines.reports.page import PageTable, Section
from placement import Advice, shares_by_place
from placement.wording import bit_rate, percent

_MOST_ON_PAGE = 10


def peak_loads(advice: Advice) -> pd.DataFrame:
    """Return the share in use of each limited `place`, `before` and `after`. The fullest in the new plan is first."""
    after = shares_by_place(advice.problem, advice.peak_usage)
    unchanged = advice.peak_usage_unchanged
    before = shares_by_place(advice.problem, unchanged) if unchanged else {}
    rows = [
        (place, before.get(place, 0.0) if unchanged else nan, after.get(place, 0.0))
        for place in after | before
        if after.get(place) or before.get(place)
    ]
    table = pd.DataFrame(rows, columns=["place", "before", "after"]).astype({"before": float, "after": float})
    return table.sort_values("after", ascending=False, kind="stable")


def describe_fullest(advice: Advice, kind: str) -> str:
    """Name the new plan's fullest "server", "link" or "pool", with its share in use and the traffic that this is at."""
    shares = shares_by_place(advice.problem, advice.peak_usage)
    in_use = [place for place, share in shares.items() if share and place.startswith(f"{kind} ")]
    if not in_use:
        return "no limited one is in use"
    place = max(in_use, key=shares.__getitem__)
    traffic = "in its busiest step of the forecast" if advice.peak else "at the rates planned for"
    return f"{place.removeprefix(f'{kind} ')} at {percent(shares[place], 1)}, {traffic}"


def maps_section(advice: Advice) -> Section:
    """Return the section with a map of the load under each plan."""
    network = advice.problem.network
    places = lay_out(network)
    usages = {"Before: the current plan": advice.peak_usage_unchanged, "After: the new plan": advice.peak_usage}
    charts = [load_map(title, network, places, usage) for title, usage in usages.items() if usage]
    text = f"{_describe_traffic(advice)} A link shows its fuller direction, and a node its fullest server."
    if len(places) < len(network.nodes):
        text += " The cloud is not drawn."
    return Section("Load", text, charts)


def bottlenecks_section(advice: Advice) -> Section:
    """Return the section on what is fullest in the new plan."""
    loads = peak_loads(advice).itertuples(index=False)
    rows = [(place, percent(before, 1), percent(after, 1)) for place, before, after in loads]
    table = PageTable(("Fullest in the new plan", "Before", "After"), rows, 1, "loads.csv", _MOST_ON_PAGE)
    return Section("Bottlenecks", _describe_traffic(advice), table=table)


def _describe_traffic(advice: Advice) -> str:
    """Say which traffic the loads are for."""
    if peak := advice.peak:
        return (
            "Each load is that of its own busiest step of the forecast, until the next plan. "
            f"All traffic together peaks at {bit_rate(peak.total)}, on {peak.time:%a at %H:%M}."
        )
    total = sum(demand.rate for demand in advice.problem.demand.values())
    return f"At the rates planned for: {bit_rate(total)} in all."
