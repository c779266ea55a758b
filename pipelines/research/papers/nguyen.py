"""Nguyen: Optimizing resource allocation in infrastructure networks based on network function virtualization."""

from typing import Any

import pandas as pd

from pipelines.research.claims.quantities import Experiment, Quantity, largest, smallest
from pipelines.research.claims.topics import Figure, Topic
from pipelines.research.claims.verdicts import Claim, about, above, at_least, at_most, below

exact = Experiment("priced_exact")
offline = Experiment("priced_offline")
rank = Experiment("priced_rank")
tiers = Experiment("priced_tiers")
online = Experiment("priced_online")
migration = Experiment("priced_migration")
methods = Experiment("balance_methods")
rounding = Experiment("balance_rounding")
covers = Experiment("balance_covers")
arrivals = Experiment("balance_arrivals")
capacity = Experiment("balance_capacity")
load = Experiment("admission_load")
copies = Experiment("admission_copies")
connectivity = Experiment("admission_connectivity")
length = Experiment("admission_chain_length")

RANKED = ["max_min", "min_min"]
AMPLE = ["abilene", "germany", "eu", "waxman_50", "waxman_100", "waxman_200"]
LIMITED = [f"{network}_limited" for network in AMPLE]
FIVE_COPIES = ["both_5", "bandwidth_5", "node_5"]
TWENTY_COPIES = ["both_20", "bandwidth_20", "node_20"]


def excess(experiment: Experiment, figure: Any, case: Any, other: str, **labels: Any) -> Quantity:
    """Return the share by which a figure is higher in one case than in the other."""
    return experiment.mean(figure, case=case, **labels) / experiment.mean(figure, case=other, **labels) - 1


def gain(experiment: Experiment, figure: Any, case: str, other: str, **labels: Any) -> Quantity:
    """Return a figure in one case, less that in the other."""
    return experiment.mean(figure, case=case, **labels) - experiment.mean(figure, case=other, **labels)


def cost_of_served(rows: pd.DataFrame) -> float:
    """Return one seed's cost scaled up as if all demands were served, since a rejected one costs nothing."""
    return (rows["cost"] / rows["acceptance"]).mean()


def low_alpha_excess(network: str) -> Quantity:
    """Return the share by which the cost is higher at alpha up to 0.4 than from 0.6."""
    low = rank.mean("cost", setting=network, x=[0, 0.2, 0.4])
    high = rank.mean("cost", setting=network, x=[0.6, 0.8, 1])
    return low / high - 1


def cost_with_migration(share: float, case: str = "route_first", penalty: str = "linear") -> Quantity:
    """Return the cost when this share of the old demands may migrate, over both prices of the penalty."""
    return migration.mean("cost", case=case, setting=[penalty, f"dear_{penalty}"], x=share)


SHARES = (0, 0.2, 0.4, 0.6, 0.8, 1)

OFFLINE = Topic(
    "Chapter 3: all demands at once",
    claims=[
        Claim(
            "Max-Min and Min-Min are close to the optimum (figure 3.2)",
            "Cost above the MILP's, at the best of three link prices",
            smallest(excess(exact, "cost", RANKED, "milp", setting=f"{x}_links") for x in ("cheap", "usual", "dear")),
            at_most(0.1), "%",
        ),
        Claim(
            "They are far better than Random there",
            "Random's cost above Min-Min's",
            excess(exact, "cost", "random", "min_min"), at_least(0.1), "%",
        ),
        Claim(
            "They beat Random on large networks (figure 3.4)",
            "Random's cost above Max-Min's, over seven networks",
            excess(offline, cost_of_served, "random", "max_min"), above(0), "%",
        ),
        Claim(
            "Min-Min beats Max-Min (figure 3.4)",
            "Max-Min's cost above Min-Min's",
            excess(offline, cost_of_served, "max_min", "min_min"), above(0), "%",
        ),
        Claim(
            "Functions take 60% more bandwidth (figure 3.3)",
            "Bandwidth above that of shortest paths",
            offline.mean("stretch", case=RANKED) - 1, about(0.6), "%",
        ),
        Claim(
            "On BCube, a low alpha is best (figure 3.1)",
            "Cost at alpha up to 0.4, above that from 0.6",
            low_alpha_excess("bcube"), below(0), "%",
        ),
        Claim("On a fat-tree, a high alpha is best", "The same", low_alpha_excess("fat_tree"), above(0), "%"),
        Claim(
            "95% of the functions go to the aggregation tier (figure 3.6)",
            "The share, where that tier has the most links",
            tiers.mean("on_agg", case=RANKED, x="three_tier/4/9"), at_least(0.9), "%",
        ),
        Claim(
            "Not claimed: the same where the core has the most links",
            "The share",
            tiers.mean("on_agg", case=RANKED, x="three_tier/4/3"), unit="%",
        ),
        Claim("Not claimed: the search", "Cost above the MILP's", excess(exact, "cost", "search", "milp"), unit="%"),
        Claim(
            "Not claimed: the search on large networks",
            "Cost above Min-Min's",
            excess(offline, cost_of_served, "search", "min_min"), unit="%",
        ),
    ],
    figures=[
        Figure("Weights of the rank (figure 3.1)", rank, "cost", "alpha", lines="setting"),
        Figure("One demand on 7 nodes (figure 3.2)", exact, "cost", where={"setting": "usual_links"}),
        Figure("Bandwidth over shortest paths' (figure 3.3)", offline, "stretch", "demands"),
        Figure("BCube (figure 3.4)", offline, "cost", "demands", {"setting": "bcube_4"}),
        Figure("Fat-tree (figure 3.4)", offline, "cost", "demands", {"setting": "fat_tree_6"}),
        Figure("Share in the aggregation tier (figure 3.6)", tiers, "on_agg"),
    ],
)  # fmt: skip

ONLINE = Topic(
    "Chapter 3: around old demands",
    claims=[
        Claim(
            "RBP accepts more than PT (figure 3.7)",
            "Acceptance above PT's",
            gain(online, "acceptance", "route_first", "viterbi"), above(0), "points",
        ),
        Claim(
            "Its paths are shorter (figure 3.8)",
            "Hops above PT's",
            excess(online, "hops", "route_first", "viterbi"), below(0), "%",
        ),
        Claim(
            "It costs less (figure 3.9)",
            "Cost above PT's",
            excess(online, cost_of_served, "route_first", "viterbi"), below(0), "%",
        ),
        Claim(
            "RBP gains from migrating (figure 3.10)",
            "Cost saved by migrating 40%",
            1 - cost_with_migration(0.4) / cost_with_migration(0), above(0), "%",
        ),
        Claim(
            "PT does not",
            "The same",
            1 - cost_with_migration(0.4, "viterbi") / cost_with_migration(0, "viterbi"), at_most(0.01), "%",
        ),
        Claim(
            "Migrating 40% is best under a linear penalty",
            "Cost above the best share's",
            cost_with_migration(0.4) / smallest(map(cost_with_migration, SHARES)) - 1, at_most(0.01), "%",
        ),
        Claim(
            "Migrating all is best under a square-root penalty",
            "The same",
            cost_with_migration(1, penalty="root")
            / smallest(cost_with_migration(share, penalty="root") for share in SHARES) - 1,
            at_most(0.01), "%",
        ),
        Claim(
            "Not claimed: the search",
            "Cost above RBP's",
            excess(online, cost_of_served, "search", "route_first"), unit="%",
        ),
    ],
    figures=[
        Figure("Acceptance (figure 3.7)", online, "acceptance", "new demands"),
        Figure("Path length (figure 3.8)", online, "hops", "new demands"),
        Figure("RBP (figure 3.10)", migration, "cost", "share migrated", {"case": "route_first"}, "setting"),
    ],
)  # fmt: skip


def utility(experiment: Experiment, case: str, **labels: Any) -> Quantity:
    """Return equation 4.1 for a hundred demands, which the thesis maximises."""
    return 10 - experiment.mean("objective", case=case, **labels)


def msth_share(settings: list[str]) -> Quantity:
    """Return MSTH's utility as a share of the search's."""
    return utility(methods, "widest_path", setting=settings) / utility(methods, "search", setting=settings)


def lower_bound(rows: pd.DataFrame) -> float:
    """Return the solver's lower bound on one seed's objective."""
    return (rows["objective"] * (1 - rows["gap"])).mean()


def msth_blocking(experiment: Experiment, **labels: Any) -> Quantity:
    """Return the share of the requests that MSTH blocks."""
    return experiment.mean("blocking", case="widest_path", **labels)


BALANCE = Topic(
    "Chapter 4: acceptance and balance",
    claims=[
        Claim(
            "PRH is close to the optimum (tables 4.4 and 4.5)",
            "Its objective, as a share of the LP's bound",
            utility(rounding, "progressive_rounding") / (10 - rounding.mean(lower_bound, case="progressive_rounding")),
            at_least(0.95), "%",
        ),
        Claim(
            "MSTH is close with ample resources: 82% to 98% (table 4.4)",
            "Its objective, as a share of the search's",
            msth_share(AMPLE), at_least(0.82), "%",
        ),
        Claim(
            "It does worse with limited resources (table 4.5)",
            "That share's fall",
            msth_share(AMPLE) - msth_share(LIMITED), above(0), "points",
        ),
        Claim("Not the thesis's fallback: there it reaches 48% to 67%", "The share", msth_share(LIMITED), unit="%"),
        Claim(
            "Blocking grows with the arrival rate (figure 4.3)",
            "MSTH's at 40 a step, above that at 10",
            msth_blocking(arrivals, x=40) - msth_blocking(arrivals, x=10), above(0), "points",
        ),
        Claim(
            "MSTH blocks little more than the optimum at a low rate",
            "Blocking above the search's, at 10",
            gain(arrivals, "blocking", "widest_path", "search", x=10), at_most(0.05), "points",
        ),
        Claim(
            "Blocking falls with server capacity (figure 4.6)",
            "MSTH's at 30, above that at 100",
            msth_blocking(capacity, setting="links_20", x=30) - msth_blocking(capacity, setting="links_20", x=100),
            above(0), "points",
        ),
        Claim(
            "And with link capacity",
            "MSTH's at 10, above that at 40",
            msth_blocking(capacity, setting="links_10", x=50) - msth_blocking(capacity, setting="links_40", x=50),
            above(0), "points",
        ),
        Claim(
            "Not the thesis's method: flow covers at the root alone (table 4.2)",
            "CPU time to the proof, above that without cuts",
            covers.mean("cpu_seconds", case="covers", x=1) / covers.mean("cpu_seconds", case="no_cuts") - 1, unit="%",
        ),
        Claim(
            "Not claimed: the search",
            "Its objective, as a share of the LP's bound",
            utility(rounding, "search") / (10 - rounding.mean(lower_bound, case="progressive_rounding")), unit="%",
        ),
    ],
    figures=[
        Figure("Blocking (figure 4.3)", arrivals, "blocking", "demands a step"),
        Figure("The fullest link (figure 4.4)", arrivals, "max_link", "demands a step"),
        Figure("Path length (figure 4.5)", arrivals, "hops", "demands a step"),
        Figure("Blocking (figure 4.6a)", capacity, "blocking", "server capacity", {"setting": "links_20"}),
        Figure("Blocking (figure 4.6b)", capacity, "blocking", "link capacity", {"x": 50}, along="setting"),
        Figure("CPU time of the MILP (table 4.2)", covers, "cpu_seconds", "τ"),
    ],
)  # fmt: skip


def detour(count: int, case: str = "unequal_1") -> Quantity:
    """Return the share of hops that functions with `count` copies add to a connection (section 5.6.3)."""
    return copies.mean("hops", case=case, x=count) / copies.mean("hops", case="no_functions") - 1


def added_by_long_chains(figure: str, settings: list[str]) -> Quantity:
    """Return a figure with chains of nine functions, less that with one."""
    return length.mean(figure, setting=settings, x=9) - length.mean(figure, setting=settings, x=1)


SUBGRADIENT = ["unequal_1", "unequal_2", "hops_1", "hops_2"]

ADMISSION = Topic(
    "Chapter 5: admission",
    claims=[
        Claim(
            "Greedy Forward blocks most (5.6.3)",
            "Blocking above the worst subgradient method's",
            smallest(gain(load, "blocking", "greedy_forward", case) for case in SUBGRADIENT), above(0), "points",
        ),
        Claim(
            "Unequal costs block less than minimum hops (5.6.4)",
            "Blocking saved, with one iteration",
            gain(load, "blocking", "hops_1", "unequal_1"), above(0), "points",
        ),
        Claim(
            "Their paths are longer (5.6.4)",
            "Hops above those of minimum hops",
            excess(load, "hops", "unequal_1", "hops_1"), above(0), "%",
        ),
        Claim(
            "A second iteration helps minimum hops (5.6.3)",
            "Blocking saved",
            gain(load, "blocking", "hops_1", "hops_2"), above(0), "points",
        ),
        Claim(
            "It does not help unequal costs",
            "The same",
            gain(load, "blocking", "unequal_1", "unequal_2"), at_most(0.01), "points",
        ),
        Claim(
            "More copies of a function lower blocking (5.6.3)",
            "Blocking with 5 copies, above that with 20",
            load.mean("blocking", case="unequal_1", setting=FIVE_COPIES)
            - load.mean("blocking", case="unequal_1", setting=TWENTY_COPIES),
            above(0), "points",
        ),
        Claim("With 5 copies, paths are over 300% longer (5.6.5)", "Hops added", detour(5), above(3), "%"),
        Claim("With 40, about 50% longer", "The same", detour(40), about(0.5), "%"),
        Claim("", "The same, on the walks with the fewest hops", detour(40, "hops_1"), unit="%"),
        Claim(
            "Longer chains block more (5.6.6)",
            "Blocking at 9 functions above that at 1, with 5 copies",
            added_by_long_chains("blocking", FIVE_COPIES), above(0), "points",
        ),
        Claim(
            "With twice the links, functions add no blocking (5.6.7)",
            "Blocking above that without functions",
            gain(connectivity, "blocking", "unequal_1", "no_functions", x="random/200/0.064"), at_most(0.01), "points",
        ),
        Claim(
            "A request takes under 300 ms (5.6.8)",
            "The slowest subgradient method",
            largest(load.mean("ms_per_request", case=case) for case in SUBGRADIENT), below(300), "ms",
        ),
        Claim(
            "Greedy Forward is slowest (5.6.8)",
            "CPU time above the slowest subgradient method's",
            smallest(excess(load, "job_seconds", "greedy_forward", case) for case in SUBGRADIENT), above(0), "%",
        ),
        Claim(
            "Not claimed: our default, costs=full",
            "Blocking below that of unequal costs",
            gain(load, "blocking", "unequal_1", "full"), unit="points",
        ),
    ],
    figures=[
        Figure("Blocking with 5 copies (figure 5.4)", load, "blocking", "requests a second", {"setting": FIVE_COPIES}),
        Figure("Blocking with 20 (figure 5.5)", load, "blocking", "requests a second", {"setting": TWENTY_COPIES}),
        Figure("Path length (figure 5.8)", copies, "hops", "copies of a function"),
        Figure("Blocking (figure 5.9)", length, "blocking", "functions in a chain", lines="setting"),
        Figure("Path length (figure 5.10)", length, "hops", "functions in a chain", lines="setting"),
        Figure("Blocking (figure 5.11)", connectivity, "blocking", "nodes and chance of a link"),
    ],
)  # fmt: skip

TOPICS = [OFFLINE, ONLINE, BALANCE, ADMISSION]
