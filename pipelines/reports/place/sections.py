"""The page's tables of what the new plan does not achieve, and of its pools and routes."""

from pipelines.reports.page import PageTable, Section
from pipelines.reports.place.phrases import describe_servers
from placement import Advice
from placement.wording import bit_rate, percent


def not_served_section(advice: Advice) -> Section:
    """List the demands that are not served, and what is short."""
    rows = [(name, why, bit_rate(advice.problem.demand[name].rate)) for name, why in advice.rejections.items()]
    return Section(
        "Not served",
        f"{advice.shortfall}, at the rates planned for.",
        table=PageTable(("Demand", "Why", "Traffic"), rows, 2, "rejected.csv"),
        items=list(map(str, advice.shortfall.shortages)),
    )


def unmet_rules_section(advice: Advice) -> Section:
    """List each place at which the new plan does not keep a rule."""
    rows = [
        (unmet.rule, f"{unmet.since:%a}\N{NO-BREAK SPACE}{unmet.since:%H:%M}", unmet.finding, unmet.cure)
        for unmet in advice.unmet_rules
    ]
    return Section(
        "Rules that are not met",
        "Traffic comes first: the plan serves it, and keeps as much of each rule as it can.",
        table=PageTable(("Rule", "From", "Where, and by how much", "What would cure it"), rows, 4, "unmet_rules.csv"),
    )


def pools_section(advice: Advice) -> Section:
    """List each pool's instances, load and risk. Those that change come first, since the page may not show all."""
    rows = []
    for pool in sorted(advice.pools, key=lambda pool: pool.before == pool.after):
        sizes = [f"{sum(counts.values()):,}" for counts in (pool.before, pool.after)]
        risk = (percent(pool.risk.share), percent(pool.risk.chance, 1)) if pool.risk else ("n/a", "n/a")
        rows.append((pool.name, describe_servers(pool), *sizes, percent(pool.load), *risk))
    header = (
        "Pool",
        "On which servers",
        "Instances before",
        "After",
        "Load",
        "In its worst step",
        "Chance of overload",
    )
    text = "All instances of a pool share its traffic evenly. Load is that of the new plan, at the rates planned for."
    if advice.counts.moves > len(advice.moves):
        text += " A function's start on one server and its stop on another count as one move."
    return Section("Pools", text, table=PageTable(header, rows, 2, "pools.csv"))


def routes_section(advice: Advice) -> Section:
    """List the routes, with those of split and rerouted demands first, since the page may not show all."""
    split = {name for name, routes in advice.plan.routes_of.items() if len(routes) > 1}
    notable = split.union(advice.rerouted)
    routes = sorted(advice.routes_frame().itertuples(), key=lambda route: route.demand not in notable)
    rows = []
    for route in routes:
        shares = percent(route.share_before, 1), percent(route.share, 1)
        rows.append((route.demand, route.service, route.servers, route.path, *shares, bit_rate(route.rate)))
    header = ("Demand", "Service", "Servers or sites", "Path", "Share before", "After", "Traffic")
    text = "The routes of the new plan, each with its share of its demand at the rates planned for."
    return Section("Routes", text, table=PageTable(header, rows, 4, "routes.csv"))
