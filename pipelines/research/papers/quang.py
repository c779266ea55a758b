"""Quang et al., A²VF: Adaptive Allocation for Virtual Network Functions in Wireless Access Networks."""

from math import nan

import pandas as pd

from pipelines.research.claims.quantities import Experiment, Quantity, largest, smallest
from pipelines.research.claims.topics import Figure, Topic
from pipelines.research.claims.verdicts import Claim, about, above, at_least, at_most, below

exact = Experiment("wireless_cost")
crowded = Experiment("wireless_acceptance")
bounded = Experiment("wireless_distance_bound")
sized = Experiment("wireless_size")


def _cost_of_all(rows: pd.DataFrame) -> float:
    """Return one seed's cost, or NaN to leave out a seed with a rejection, since serving less costs less."""
    return float(rows["cost"].mean()) if (rows["acceptance"] == 1).all() else nan


def _distance_costs(rows: pd.DataFrame) -> float:
    """Return one seed's cost of relocation and transmission together."""
    return float((rows["relocation"] + rows["transmission"]).mean())


def _bound_on_cost(rows: pd.DataFrame) -> float:
    """Return the solver's lower bound on one seed's objective."""
    return float((rows["objective"] * (1 - rows["gap"])).mean())


def _cost_above_ilp(case: str, services: int) -> Quantity:
    """Return the share by which a case costs more than the ILP, for so many services."""
    return exact.mean(_cost_of_all, case=case, x=services) / exact.mean(_cost_of_all, case="ilp", x=services) - 1


def _at_four_services(figure: str, case: str) -> Quantity:
    """Return a case's figure for four services."""
    return exact.mean(figure, case=case, x=4)


def _with_bound(figure: str, bound: int) -> Quantity:
    """Return a figure for four services under this distance bound."""
    return bounded.mean(figure, case=f"bound_{bound}", x=4)


def _rounding_time(**labels: object) -> Quantity:
    """Return the CPU seconds of A²VF, the LP rounding."""
    return sized.mean("cpu_seconds", case="lp_rounding", **labels)


_ILPS = ("ilp", "ilp_no_distance")

AGAINST_THE_ILP = Topic(
    "Against the ILP",
    claims=[
        Claim(
            "At four services A²VF costs about 10% more than the ILP (figure 4)",
            "Its cost above the ILP's",
            _cost_above_ilp("lp_rounding", 4),
            about(0.1),
            "%",
        ),
        Claim(
            "A²VF is nearer to the ILP at one service",
            "The gap at four less that at one",
            _cost_above_ilp("lp_rounding", 4) - _cost_above_ilp("lp_rounding", 1),
            above(0),
            "points",
        ),
        Claim(
            "A²VF is an order of magnitude faster (figure 5)",
            "The ILP's CPU time over A²VF's, at four services",
            _at_four_services("cpu_seconds", "ilp") / _at_four_services("cpu_seconds", "lp_rounding"),
            at_least(7.5),
            "×",
        ),
        Claim(
            "It takes under 10 s",
            "Its CPU time at four services",
            _at_four_services("cpu_seconds", "lp_rounding"),
            below(10),
            "s",
        ),
        Claim(
            "ILP-ND is faster than the ILP",
            "The ILP's CPU time over ILP-ND's",
            _at_four_services("cpu_seconds", "ilp") / _at_four_services("cpu_seconds", "ilp_no_distance"),
            above(1),
            "×",
        ),
        Claim(
            "A²VF moves functions least (figure 6)",
            "Hops moved for each service, less the ILP's",
            _at_four_services("hops_moved", "lp_rounding")
            - smallest(_at_four_services("hops_moved", case) for case in _ILPS),
            below(0),
        ),
        Claim(
            "It transmits furthest",
            "Hops of traffic for each service, less either ILP's",
            _at_four_services("hops", "lp_rounding") - largest(_at_four_services("hops", case) for case in _ILPS),
            above(0),
        ),
        Claim(
            "The ILP pays least for the two distances (figure 7)",
            "A²VF's migration and transmission cost above the ILP's",
            exact.mean(_distance_costs, case="lp_rounding", x=4) / exact.mean(_distance_costs, case="ilp", x=4) - 1,
            above(0),
            "%",
        ),
        Claim(
            "ILP-ND pays most for the two distances",
            "Its migration and transmission cost above A²VF's",
            exact.mean(_distance_costs, case="ilp_no_distance", x=4)
            / exact.mean(_distance_costs, case="lp_rounding", x=4)
            - 1,
            above(0),
            "%",
        ),
        Claim(
            "Not claimed",
            "The ILP's cost above its own lower bound, at four services",
            _at_four_services("objective", "ilp") / exact.mean(_bound_on_cost, case="ilp", x=4) - 1,
            unit="%",
        ),
        Claim(
            "Not claimed", "The search's cost above the ILP's, at four services", _cost_above_ilp("search", 4), unit="%"
        ),
    ],
    figures=[
        Figure("Cost (figure 4)", exact, "cost", "services"),
        Figure("CPU time (figure 5)", exact, "cpu_seconds", "services", log=True),
        Figure("Migration distance (figure 6a)", exact, "hops_moved", "services"),
        Figure("Transmission distance (figure 6b)", exact, "hops", "services"),
    ],
)

SIZE = Topic(
    "More services, and larger networks",
    claims=[
        Claim(
            "All six services fit at k = 4 (figure 2)",
            "The share that the search accepts",
            crowded.mean("acceptance", case="search", x=6),
            at_least(1),
            "%",
        ),
        Claim(
            "A²VF accepts about 90% of six services",
            "The share that it accepts",
            crowded.mean("acceptance", case="lp_rounding", x=6),
            at_least(0.85),
            "%",
        ),
        Claim(
            "Its time grows with the network (figure 3)",
            "CPU time at k = 8 over that at k = 4",
            _rounding_time(setting="k_8") / _rounding_time(setting="k_4"),
            above(1),
            "×",
        ),
        Claim(
            "And with the services",
            "CPU time for eight services over that for two",
            _rounding_time(x=8) / _rounding_time(x=2),
            above(1),
            "×",
        ),
        Claim(
            "Eight services at k = 8 take up to 400 s",
            "Its CPU time",
            _rounding_time(setting="k_8", x=8),
            at_most(400),
            "s",
        ),
    ],
    figures=[
        Figure("Services accepted (figure 2)", crowded, "acceptance", "services"),
        Figure(
            "CPU time of A²VF (figure 3)",
            sized,
            "cpu_seconds",
            "services",
            where={"case": "lp_rounding"},
            lines="setting",
            log=True,
        ),
    ],
)

DISTANCE_BOUND = Topic(
    "The distance bound, at four services",
    claims=[
        Claim(
            "A low bound lowers acceptance (figure 8)",
            "Accepted at DB = 3, less at DB = 1",
            _with_bound("acceptance", 3) - _with_bound("acceptance", 1),
            above(0),
            "points",
        ),
        Claim(
            "A higher bound lengthens the routes (figure 9)",
            "Hops of traffic at DB = 3, less at DB = 1",
            _with_bound("hops", 3) - _with_bound("hops", 1),
            above(0),
        ),
        Claim(
            "A higher bound shortens the moves",
            "Hops moved at DB = 3, less at DB = 1",
            _with_bound("hops_moved", 3) - _with_bound("hops_moved", 1),
            below(0),
        ),
        Claim(
            "A low bound costs more (figure 10)",
            "The objective at DB = 1 above that at DB = 3, rejections included",
            _with_bound("objective", 1) / _with_bound("objective", 3) - 1,
            above(0),
            "%",
        ),
    ],
    figures=[
        Figure("Services accepted (figure 8)", bounded, "acceptance", "services"),
        Figure("Cost (figure 10)", bounded, "objective", "services"),
        Figure("Migration distance (figure 9a)", bounded, "hops_moved", "services"),
        Figure("Transmission distance (figure 9b)", bounded, "hops", "services"),
    ],
)

TOPICS = [AGAINST_THE_ILP, SIZE, DISTANCE_BOUND]
