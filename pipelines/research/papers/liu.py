"""Liu, Zhang, Cerroni and Linguaglossa, Proactive VNF Redeployment and Traffic Routing for modern telco networks."""

from itertools import pairwise, product

from pipelines.research.claims.quantities import Experiment, Quantity, largest, smallest
from pipelines.research.claims.topics import Figure, Topic
from pipelines.research.claims.verdicts import Claim, about, above, at_least, at_most, below

static = Experiment("links_static")
interoute = Experiment("links_interoute", needs=("network.path", "Interoute.gml"))
markov = Experiment("links_markov")
replanning = Experiment("links_replanning")
recovering = Experiment("links_recovering")
period = Experiment("links_period")
drift = Experiment("links_drift")
connectivity = Experiment("links_connectivity")
signals = Experiment("links_signals")
degradation = Experiment("links_degradation")
methods = Experiment("links_methods")
servers = Experiment("links_methods_servers")
speed = Experiment("links_methods_speed")

NETWORKS = ["abilene", "nsfnet", "att"]
STAY_UP = [0.2, 0.5, 0.7, 0.9, 0.99]
STAY_DOWN = ["q_0.1", "q_0.5", "q_0.8", "q_0.9"]
PERIODS = [3, 5, 10, 20, 50, 100]
# In the paper's two settings, a link has no memory.
CALM = "p_0.9_q_0.1"
COIN_TOSS = "p_0.5_q_0.5"
WITH_MEMORY = "p_0.97_q_0.93"
LINKS = [CALM, COIN_TOSS, "p_0.995_q_0.98", WITH_MEMORY]


def gain(experiment: Experiment, figure: str, case: str, over: str, **labels: object) -> Quantity:
    """Return a figure in one case, less that in the case `over`."""
    return experiment.mean(figure, case=case, **labels) - experiment.mean(figure, case=over, **labels)


def ratio(experiment: Experiment, figure: str, case: str, over: str, **labels: object) -> Quantity:
    """Return a figure in one case, divided by that in the case `over`."""
    return experiment.mean(figure, case=case, **labels) / experiment.mean(figure, case=over, **labels)


def best_replanning_gain(case: str) -> Quantity:
    """Return the most availability that a case gains over planning once, at any p and q."""
    return largest(
        gain(replanning, "availability", case, "once", setting=q, x=p) for q, p in product(STAY_DOWN, STAY_UP)
    )


def accepted_with_period(links: str, steps: int) -> Quantity:
    """Return the availability with a new plan every so many steps, on one kind of link."""
    return period.mean("availability", case="fixed", setting=links, x=steps)


def lead_of_period(links: str, steps: int) -> Quantity:
    """Return the availability with this period, less that with the best other one."""
    return accepted_with_period(links, steps) - largest(
        accepted_with_period(links, other) for other in PERIODS if other != steps
    )


def loss_of_tuner(case: str) -> Quantity:
    """Return what a tuner of the period loses to the best fixed period, on the links where it loses most."""
    losses = []
    for links in LINKS:
        best = largest(accepted_with_period(links, steps) for steps in PERIODS)
        losses.append(best - period.mean("availability", case=case, setting=links))
    return largest(losses)


def added_by_connectivity(share: float) -> Quantity:
    """Return the traffic served when pruning keeps this share of the connectivity, less that when it need keep none."""
    return connectivity.mean("served", x=share) - connectivity.mean("served", x=0)


STATIC = Topic(
    "Links that do not change",
    claims=[
        Claim(
            "The node term leaves about 40% fewer active nodes (figure 8)",
            "Fewer nodes on a request's route than with the MILP for acceptance alone",
            1 - ratio(static, "nodes", "milp", "milp_acceptance_alone"),
            at_least(0.3),
            "%",
        ),
        Claim(
            "",
            "The same, against `search` for acceptance alone, which breaks ties by delay",
            1 - ratio(static, "nodes", "milp", "search_acceptance_alone"),
            unit="%",
        ),
        Claim(
            "",
            "Fewer nodes that any request uses",
            1 - ratio(static, "active_nodes", "milp", "milp_acceptance_alone"),
            unit="%",
        ),
        Claim(
            "It does so on Interoute too",
            "Fewer nodes on a request's route, with `search` standing in for the MILP",
            1 - ratio(interoute, "nodes", "search", "milp_acceptance_alone"),
            at_least(0.3),
            "%",
        ),
        Claim(
            "A small network has a larger share of active nodes (figure 8)",
            "Abilene's share less Interoute's, at 20 requests",
            static.mean("active_nodes", case="milp", setting="abilene", x=20)
            - interoute.mean("active_nodes", case="search"),
            above(0),
            "points",
        ),
        Claim(
            "",
            "Abilene's share less AttMpls's",
            static.mean("active_nodes", case="milp", setting="abilene")
            - static.mean("active_nodes", case="milp", setting="att"),
            above(0),
            "points",
        ),
        Claim(
            "Abilene's links are fuller than AttMpls's (figure 7)",
            "Its fullest link's use over AttMpls's",
            static.mean("max_link", case="milp", setting="abilene")
            / static.mean("max_link", case="milp", setting="att"),
            above(1),
            "×",
        ),
        Claim(
            "The ILP takes at most 50 s (figure 9)",
            "CPU time for 20 requests, on the slowest of the three smaller networks",
            largest(static.mean("cpu_seconds", case="milp", setting=name, x=20) for name in NETWORKS),
            at_most(50),
            "s",
        ),
        Claim("", "`search`'s objective above the MILP's", ratio(static, "objective", "search", "milp") - 1, unit="%"),
    ],
    figures=[
        Figure("The fullest link (figure 7)", static, "max_link", "requests", {"case": "milp"}, "setting"),
        Figure("Nodes on a request's route (figure 8)", static, "nodes", "requests"),
        Figure("The MILP's time (figure 9)", static, "cpu_seconds", "requests", {"case": "milp"}, "setting"),
    ],
)

REPLANNING = Topic(
    "Re-planning as links change",
    claims=[
        Claim(
            "Connectivity rises with p (figure 4)",
            "Its least rise from one p to the next",
            smallest(
                markov.mean("connectivity", x=high) - markov.mean("connectivity", x=low)
                for low, high in pairwise(STAY_UP)
            ),
            at_least(0),
        ),
        Claim(
            "Connectivity falls with q (figure 4)",
            "Its least fall from one q to the next",
            smallest(
                markov.mean("connectivity", setting=low) - markov.mean("connectivity", setting=high)
                for low, high in pairwise(STAY_DOWN)
            ),
            at_least(0),
        ),
        Claim(
            "Entropy is highest where p = q (figure 4)",
            "At q = 0.5: bits at p = 0.5 above those at any other p",
            markov.mean("link_entropy", setting="q_0.5", x=0.5)
            - largest(markov.mean("link_entropy", setting="q_0.5", x=p) for p in STAY_UP if p != 0.5),
            above(0),
        ),
        Claim(
            "A plan every 100 steps accepts up to 20% more than one for all time (figure 10)",
            "The largest gain of five p and four q",
            best_replanning_gain("every_100"),
            at_least(0.15),
            "points",
        ),
        Claim("", "The same, with a plan every 5 steps", best_replanning_gain("every_5"), unit="points"),
        Claim(
            "It does so if links stand still between two plans",
            "The same, with each plan scored before any link changes",
            best_replanning_gain("at_once"),
            at_least(0.15),
            "points",
        ),
        Claim(
            "At q = 0.1, a plan every 10 steps pays below p = 0.7 (figure 11)",
            "Its gain at p = 0.2 and 0.5",
            gain(recovering, "availability", "every_10", "once", x=[0.2, 0.5]),
            above(0),
            "points",
        ),
        Claim(
            "It loses above p = 0.7 (figure 11)",
            "Its gain at p = 0.9 and 0.99",
            gain(recovering, "availability", "every_10", "once", x=[0.9, 0.99]),
            below(0),
            "points",
        ),
        Claim(
            "T* is 80 or more at p = 0.9, q = 0.1 (figure 12)",
            "Accepted with T = 100, above the best shorter period",
            lead_of_period(CALM, 100),
            above(0),
            "points",
        ),
        Claim(
            "T* is 10 at p = q = 0.5 (figure 12)",
            "Accepted with T = 10, above T = 100",
            accepted_with_period(COIN_TOSS, 10) - accepted_with_period(COIN_TOSS, 100),
            at_least(0),
            "points",
        ),
        Claim(
            "",
            "The same at p = 0.97, q = 0.93, where links have memory",
            accepted_with_period(WITH_MEMORY, 10) - accepted_with_period(WITH_MEMORY, 100),
            unit="points",
        ),
        Claim(
            "The gradient rule finds T* (algorithm 2)",
            "Its loss to the best fixed period, on the worst of four kinds of link, with the best of three gains",
            smallest(loss_of_tuner(case) for case in ("gradient_10", "gradient", "gradient_1000")),
            at_most(0.02),
            "points",
        ),
        Claim("", "The same for `bracket`", loss_of_tuner("bracket"), unit="points"),
        Claim(
            "Finding T* again follows a drift (algorithm 1, line 21)",
            "Accepted above keeping the first T*",
            gain(drift, "availability", "found_again", "found_once"),
            above(0),
            "points",
        ),
        Claim("", "Accepted above T = 10", gain(drift, "availability", "found_again", "every_10"), unit="points"),
    ],
    figures=[
        Figure("Entropy (figure 4)", markov, "link_entropy", "p", lines="setting"),
        Figure("Connectivity (figure 4)", markov, "connectivity", "p", lines="setting"),
        Figure("Acceptance at q = 0.9 (figure 10)", replanning, "availability", "p", {"setting": "q_0.9"}),
        Figure("Acceptance at q = 0.1 (figure 11)", replanning, "availability", "p", {"setting": "q_0.1"}),
        Figure("Acceptance by period (figure 12)", period, "availability", "T", {"case": "fixed"}, "setting"),
    ],
)

PRUNING = Topic(
    "Pruning and pricing",
    claims=[
        Claim(
            "Pruning by the signals serves more (algorithm 1, line 10)",
            "Traffic served above avoiding only the links that are degraded now",
            gain(signals, "served", "prune", "current"),
            above(0),
            "points",
        ),
        Claim("", "The same for pricing", gain(signals, "served", "price", "current"), unit="points"),
        Claim("", "Pricing above ignoring the links", gain(signals, "served", "price", "ignore"), unit="points"),
        *(
            Claim(
                "",
                f"The same, where a degraded link loses {share:.0%} of a tight capacity",
                gain(degradation, "served", "price", "ignore", x=share),
                unit="points",
            )
            for share in (0.5, 0.7, 1)
        ),
        *(
            Claim(
                "",
                f"What connectivity adds to entropy alone, with `min_connectivity` = {share}",
                added_by_connectivity(share),
                unit="points",
            )
            for share in (0.5, 0.7, 0.9)
        ),
    ],
    figures=[
        Figure("Traffic served, by the use of the signals", signals, "served", "network", along="setting"),
        Figure("Traffic served, by the connectivity kept", connectivity, "served", "min_connectivity", lines="setting"),
    ],
)

METHODS = Topic(
    "The other methods",
    claims=[
        Claim(
            "All do well at 5 and 20 requests (figure 13)",
            "The lowest acceptance",
            smallest(methods.mean("acceptance", case=case, x=[5, 20]) for case in ("genetic", "nsga2", "modrl")),
            at_least(0.95),
            "%",
        ),
        *(
            Claim(
                f"{name} falls behind under load (figure 13)",
                "`search`'s acceptance above it, where links run short",
                gain(methods, "acceptance", "search", case, x=60),
                above(0),
                "points",
            )
            for name, case in (("The genetic algorithm", "genetic"), ("NSGA-II", "nsga2"))
        ),
        Claim(
            "",
            "The same for `genetic` with 3 paths a leg",
            gain(methods, "acceptance", "search", "genetic_3_paths", x=60),
            unit="points",
        ),
        Claim(
            "The genetic algorithm is the worst (figure 13)",
            "NSGA-II's acceptance above it, where links run short",
            gain(methods, "acceptance", "nsga2", "genetic", x=60),
            above(0),
            "points",
        ),
        Claim(
            "MODRL keeps up (figure 13)",
            "`search`'s acceptance above it, where links run short",
            gain(methods, "acceptance", "search", "modrl", x=60),
            at_most(0.05),
            "points",
        ),
        *(
            Claim(
                "",
                f"`search`'s acceptance above `{case}`, where servers run short",
                gain(servers, "acceptance", "search", case),
                unit="points",
            )
            for case in ("genetic", "nsga2", "modrl")
        ),
        Claim(
            "The ILP is the fastest (table III)",
            "The quickest other method's CPU time over the MILP's, for 20 requests",
            smallest(ratio(speed, "cpu_seconds", case, "milp") for case in ("genetic", "nsga2", "modrl")),
            above(1),
            "×",
        ),
        Claim(
            "The two evolutionary methods take about as long (table III)",
            "NSGA-II's CPU time over the genetic algorithm's",
            ratio(speed, "cpu_seconds", "nsga2", "genetic"),
            about(1),
            "×",
        ),
        Claim(
            "", "MODRL's, with its training, over the same", ratio(speed, "cpu_seconds", "modrl", "genetic"), unit="×"
        ),
    ],
    figures=[
        Figure("Acceptance where links run short (figure 13)", methods, "acceptance", "requests"),
        Figure("CPU time for 20 requests (table III)", speed, "cpu_seconds", "network", along="setting"),
    ],
)

TOPICS = [STATIC, REPLANNING, PRUNING, METHODS]
