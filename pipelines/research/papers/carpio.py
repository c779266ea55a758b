"""Carpio, Bziuk and Jukan: Scaling Migrations and Replications of VNFs based on Network Traffic Forecasting.

A case is what the first placement is made for, and a setting what the second minimises.
"""

from typing import Any

from pipelines.research.claims.quantities import Experiment, Quantity, largest
from pipelines.research.claims.topics import Figure, Topic
from pipelines.research.claims.verdicts import Claim, about, above, at_least, between

n7_capacity = Experiment("n7_capacity", "replay")
n7_length = Experiment("n7_chain_length", "replay")
n7_weights = Experiment("n7_weights", "replay")
n7_milp = Experiment("n7_milp", "replay")
n45_capacity = Experiment("n45_capacity", "replay")
n45_solvers = Experiment("n45_solvers", "replay")
n45_length = Experiment("n45_chain_length", "replay")
n7_authors = Experiment("n7_authors", "replay", needs=("study.demands", "n7_demands.csv"))
n45_authors = Experiment("n45_authors", "replay", needs=("study.demands", "n45_demands.csv"))

SEARCH = {"solver": "search"}
PREDICTED = {"case": "predicted"}


def share_saved(study: Experiment, figure: str, against: str = "observed", **labels: Any) -> Quantity:
    """Return the share of a figure that placing for the prediction saves."""
    return 1 - study.mean(figure, case="predicted", **labels) / study.mean(figure, case=against, **labels)


def difference(study: Experiment, figure: str, case: str, other: str, **labels: Any) -> Quantity:
    """Return a figure in one case, less that in the other."""
    return study.mean(figure, case=case, **labels) - study.mean(figure, case=other, **labels)


def best_saving_claim(study: Experiment, measure: str) -> Claim:
    """Return the abstract's claim, measured at the capacity where prediction saves most."""
    best = largest(share_saved(study, "migrations", x=capacity) for capacity in (1000, 2000, 3000))
    return Claim("Prediction saves up to 45% of the migrations (abstract)", measure, best, about(0.45), "%")


def overprovisioning_claim(study: Experiment, measure: str) -> Claim:
    """Return the claim that overprovisioning saves no migrations against prediction."""
    share = study.mean("migrations", case="overprovisioned") / study.mean("migrations", case="predicted")
    return Claim("Overprovisioning migrates as much as prediction, or more (6.5)", measure, share, at_least(0.75), "%")


def objective(study: Experiment, solver: str) -> Quantity:
    """Return a solver's objective after placing for the prediction."""
    return study.mean("objective", case="predicted", solver=solver)


SEVEN_NODES = Topic(
    "7 nodes",
    claims=[
        Claim(
            "Prediction gives a lower objective than the observed traffic (6.2)",
            "Objective saved, over the capacities",
            share_saved(n7_capacity, "objective", **SEARCH), above(0), "%",
        ),
        Claim(
            "And than overprovisioning (6.2)",
            "Objective saved, over the capacities",
            share_saved(n7_capacity, "objective", "overprovisioned", **SEARCH), above(0), "%",
        ),
        Claim(
            "Prediction saves migrations (6.5)",
            "Migrations saved, over the capacities",
            share_saved(n7_capacity, "migrations", **SEARCH), above(0), "%",
        ),
        Claim(
            "It does so over the chain lengths too (6.3)",
            "Migrations saved",
            share_saved(n7_length, "migrations", **SEARCH), above(0), "%",
        ),
        Claim(
            "With migrations minimised, it needs fewer replicas than the observed traffic (6.3)",
            "Replicas saved",
            share_saved(n7_weights, "replications", setting="migrations"), above(0), "%",
        ),
        Claim(
            "And less cloud than overprovisioning (6.3)",
            "Cloud instances saved",
            share_saved(n7_weights, "cloud", "overprovisioned", setting="migrations"), above(0), "%",
        ),
        Claim(
            "With replicas minimised, it migrates less than the observed traffic (6.3)",
            "Migrations saved",
            share_saved(n7_weights, "migrations", setting="replications"), above(0), "%",
        ),
        Claim(
            "Not the paper's solver: with the cloud minimised, it migrates least (6.3)",
            "Migrations saved, against the observed traffic",
            share_saved(n7_weights, "migrations", setting="cloud"), unit="%",
        ),
        Claim(
            "Overprovisioning has the lowest delay (6.4)",
            "Prediction's mean delay above it",
            difference(n7_capacity, "delay", "predicted", "overprovisioned", **SEARCH), above(0), "ms",
        ),
        Claim(
            "First fit is far from the optimum (6.2)",
            "Its objective above the MILP's, on chains of 1 to 3",
            objective(n7_milp, "first_fit") - objective(n7_milp, "milp"), at_least(10),
        ),
        Claim(
            "So is random fit (6.2)",
            "The same",
            objective(n7_milp, "random_fit") - objective(n7_milp, "milp"), at_least(10),
        ),
        Claim(
            "Greedy beats first fit (6.2)",
            "Objective saved, over the capacities",
            1 - objective(n7_capacity, "greedy") / objective(n7_capacity, "first_fit"), above(0), "%",
        ),
        Claim(
            "Random fit is slightly better than first fit (6.2)",
            "Objective saved, over the capacities",
            1 - objective(n7_capacity, "random_fit") / objective(n7_capacity, "first_fit"), above(0), "%",
        ),
        Claim(
            "Not claimed: the search can stand in for the MILP",
            "Its objective above the MILP's, on chains of 1 to 3",
            objective(n7_milp, "search") - objective(n7_milp, "milp"),
        ),
    ],
    figures=[
        Figure("Objective by chain length (figure 6a)", n7_length, "objective", "chain length", SEARCH),
        Figure("Objective by capacity (figure 6b)", n7_capacity, "objective", "server capacity", SEARCH),
        Figure("Solvers (figure 7b)", n7_capacity, "objective", "server capacity", PREDICTED, lines="solver"),
        Figure("Least migration (figure 10a)", n7_weights, "replications", "chain length", {"setting": "migrations"}),
        Figure("Least cloud (figure 10c)", n7_weights, "migrations", "chain length", {"setting": "cloud"}),
        Figure("Delay in ms (figure 12c)", n7_capacity, "delay", "server capacity", SEARCH),
    ],
)  # fmt: skip

FORTY_FIVE_NODES = Topic(
    "45 nodes",
    claims=[
        best_saving_claim(n45_capacity, "Migrations saved, at the best capacity"),
        Claim(
            "It saves migrations over the capacities (6.3)",
            "Migrations saved",
            share_saved(n45_capacity, "migrations"), above(0), "%",
        ),
        Claim(
            "And over the chain lengths (6.2)",
            "Migrations saved",
            share_saved(n45_length, "migrations"), above(0), "%",
        ),
        Claim(
            "Prediction gives a lower objective than the observed traffic (6.2)",
            "Objective saved, over the capacities",
            share_saved(n45_capacity, "objective"), above(0), "%",
        ),
        Claim(
            "And than overprovisioning (6.2)",
            "Objective saved, over the capacities",
            share_saved(n45_capacity, "objective", "overprovisioned"), above(0), "%",
        ),
        overprovisioning_claim(n45_capacity, "Its migrations, as a share of prediction's"),
        Claim(
            "It needs fewer replicas (6.3)",
            "Prediction's replicas above it",
            difference(n45_capacity, "replications", "predicted", "overprovisioned"), above(0),
        ),
        Claim(
            "It needs more cloud (6.3)",
            "Its cloud instances above prediction's",
            difference(n45_capacity, "cloud", "overprovisioned", "predicted"), above(0),
        ),
        Claim(
            "Prediction uses about as much cloud as the observed traffic (6.3)",
            "Cloud instances saved",
            share_saved(n45_capacity, "cloud"), between(-0.1, 0.1), "%",
        ),
        Claim(
            "Greedy beats first fit (6.2)",
            "Objective saved",
            1 - objective(n45_solvers, "greedy") / objective(n45_solvers, "first_fit"), above(0), "%",
        ),
        Claim(
            "First fit beats random fit (6.2)",
            "Objective saved",
            1 - objective(n45_solvers, "first_fit") / objective(n45_solvers, "random_fit"), above(0), "%",
        ),
    ],
    figures=[
        Figure("Objective by chain length (figure 8a)", n45_length, "objective", "chain length"),
        Figure("Objective by capacity (figure 8b)", n45_capacity, "objective", "server capacity"),
        Figure("Solvers (figure 9)", n45_solvers, "objective", where=PREDICTED, lines="solver", along="chain_length"),
        Figure("Migrations (figure 11a)", n45_capacity, "migrations", "server capacity"),
        Figure("Replicas (figure 11b)", n45_capacity, "replications", "server capacity"),
        Figure("Cloud instances (figure 11c)", n45_capacity, "cloud", "server capacity"),
    ],
)  # fmt: skip

AUTHORS_DEMANDS = Topic(
    "The authors' own demands and forecasts",
    claims=[
        best_saving_claim(n45_authors, "45 nodes: migrations saved, at the best capacity"),
        *(
            claim
            for size, study in ((7, n7_authors), (45, n45_authors))
            for claim in (
                Claim(
                    "Prediction saves migrations (6.5)",
                    f"{size} nodes: migrations saved, over the capacities",
                    share_saved(study, "migrations"), above(0), "%",
                ),
                Claim(
                    "It gives a lower objective than the observed traffic (6.2)",
                    f"{size} nodes: objective saved",
                    share_saved(study, "objective"), above(0), "%",
                ),
                Claim(
                    "And than overprovisioning (6.2)",
                    f"{size} nodes: objective saved",
                    share_saved(study, "objective", "overprovisioned"), above(0), "%",
                ),
            )
        ),
        overprovisioning_claim(n45_authors, "45 nodes: its migrations, as a share of prediction's"),
    ],
    figures=[
        Figure("7 nodes: objective (figure 6b)", n7_authors, "objective", "server capacity"),
        Figure("45 nodes: objective (figure 8b)", n45_authors, "objective", "server capacity"),
        Figure("45 nodes: migrations (figure 11a)", n45_authors, "migrations", "server capacity"),
    ],
)  # fmt: skip

TOPICS = [SEVEN_NODES, FORTY_FIVE_NODES, AUTHORS_DEMANDS]
