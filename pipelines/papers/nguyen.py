"""Nguyen, Optimizing resource allocation in infrastructure networks based on network function virtualization."""

from pipelines.claims.quantities import Experiment
from pipelines.claims.topics import Figure, Topic
from pipelines.claims.verdicts import Claim, at_least, at_most

exact = Experiment("priced_exact")
tiers = Experiment("priced_tiers")

PRICED = Topic(
    "Chapter 3: priced infrastructure",
    claims=[
        Claim(
            "Max-Min is near the optimum",
            "Its cost above the MILP's",
            exact.mean("objective", case="max_min") / exact.mean("objective", case="milp") - 1,
            at_most(0.1),
            "%",
        ),
        Claim(
            "95% of the functions go to the aggregation tier",
            "Min-Min's share there",
            tiers.mean("on_agg", case="min_min"),
            at_least(0.9),
            "%",
        ),
    ],
    figures=[
        Figure("Cost beside the optimum", exact, "objective", "demands"),
        Figure("Functions in the aggregation tier", tiers, "on_agg"),
    ],
)

TOPICS = [PRICED]
