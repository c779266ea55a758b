"""Yao et al., Forecasting assisted VNF scaling in NFV-enabled networks."""

from dataclasses import dataclass, replace

import pandas as pd

from pipelines.reports.page import Chart
from pipelines.research.claims.quantities import Experiment, Quantity, Trials, largest, smallest
from pipelines.research.claims.topics import Figure, Topic
from pipelines.research.claims.verdicts import Claim, above, at_least, at_most, between

costs = Experiment("pools_cost")
details = Experiment("pools_baselines")
assumed = Experiment("pools_assumptions")
traced = Experiment("pools_trace", needs=("data.path", "2018_machine_usage.csv"))
crowds = Experiment("pools_flows")
lengths = Experiment("pools_chain_length")
limits = Experiment("pools_delay_limit")
offline = Experiment("pools_offline")
bandit = Experiment("bandit_reward")
orders = Experiment("fit_order")
histories = Experiment("fit_history")

PRICE = 100  # of a deployment. It makes deploying the larger part of the cost, as the paper says it is.
ROUNDS = 200
SCALER = "ucb_with_cost"
NETWORKS = {"fat_tree": "Fat-tree", "vl2": "VL2", "inter_dc": "Inter-datacentre"}
BASELINES = ("packing", "elastic", "epsilon_greedy")


@dataclass(frozen=True, slots=True)
class SavingFigure(Figure):
    """This figure shows the share of each other case's cost that the scaler saves."""

    def chart(self, trials: Trials) -> Chart | None:
        """Draw the savings on a logarithmic axis, or return None if no seed has finished."""
        rows = self.experiment.rows(trials, self.where)
        if rows.empty:
            return None

        point = ["setting", "x", "seed"]
        rows = rows.merge(rows.loc[rows["case"] == SCALER, [*point, "cost"]], on=point, suffixes=("", "_of_scaler"))
        rows = rows.assign(percent_saved=100 * (1 - rows["cost_of_scaler"] / rows["cost"]))
        chart = Figure.chart(self, {self.experiment.name: rows[~rows["case"].isin(["ucb", SCALER])]})
        if chart is None:
            return None
        return replace(chart, layout=chart.layout | {"xaxis": chart.layout["xaxis"] | {"type": "log"}})


def _cost_saved(experiment: Experiment, *others: str, **labels: object) -> Quantity:
    """Return the share of the cost that the scaler saves, against the cheapest of the other cases."""
    cheapest = smallest(experiment.mean("cost", case=case, **labels) for case in others)
    return 1 - experiment.mean("cost", case=SCALER, **labels) / cheapest


def _saving_claim(says: str, measure: str, saved: Quantity) -> Claim:
    """Return a claim that over 20% is saved."""
    return Claim(says, measure, saved, above(0.2), "%")


def _cost_after_start(rows: pd.DataFrame) -> float:
    """Return one seed's cost without the first slot's deployments."""
    return float((rows["cost"] - rows["x"] * rows["first_deployments"]).mean())


def _at_price(figure: str, case: str, **labels: object) -> Quantity:
    """Return a case's figure when a deployment costs `PRICE`."""
    return costs.mean(figure, case=case, x=PRICE, **labels)


def _saved_after_start(case: str) -> Quantity:
    """Return the share of a case's cost that the scaler saves on the fat-tree, if the first instances are free."""
    scaler_cost = costs.mean(_cost_after_start, case=SCALER, setting="fat_tree", x=PRICE)
    other_cost = costs.mean(_cost_after_start, case=case, setting="fat_tree", x=PRICE)
    return 1 - scaler_cost / other_cost


def _settled_reward(case: str, setting: str, figure: str = "recent_reward") -> Quantity:
    """Return a case's reward over the last fifth of the rounds."""
    return bandit.mean(figure, case=case, setting=setting, x=[ROUNDS * 9 // 10, ROUNDS])


def _reward_lead(setting: str, case: str, other: str) -> Quantity:
    """Return one case's settled reward, less the other's."""
    return _settled_reward(case, setting) - _settled_reward(other, setting)


def _best_over_random(setting: str) -> Quantity:
    """Return the best placement's reward, less a random one's."""
    return _settled_reward("ucb1", setting, "best_reward") - _settled_reward("ucb1", setting, "random_reward")


def _fit_score(order: int, setting: str = "three_slots", figure: str = "r2_fit") -> Quantity:
    """Return a score of the Fourier model of this order."""
    return orders.mean(figure, setting=setting, x=order)


_FITS_BY_HISTORY = [histories.mean("r2_fit", x=steps) for steps in (80, 120, 160, 200, 240)]

COST = Topic(
    "Cost in the paper's setting",
    claims=[
        *(
            _saving_claim(
                "The scaler costs over 20% less than every baseline (figure 5)",
                f"{name}: cost saved against the cheapest baseline",
                _cost_saved(costs, *BASELINES, setting=network, x=PRICE),
            )
            for network, name in NETWORKS.items()
        ),
        *(
            _saving_claim(
                "It costs over 20% less than CRPS",
                f"{name}: cost saved",
                _cost_saved(costs, "packing", setting=network, x=PRICE),
            )
            for network, name in NETWORKS.items()
        ),
        _saving_claim(
            "It costs over 20% less than ESFC", "All three networks: cost saved", _cost_saved(costs, "elastic", x=PRICE)
        ),
        _saving_claim(
            "It costs over 20% less than ε-greedy",
            "All three networks: cost saved",
            _cost_saved(costs, "epsilon_greedy", x=PRICE),
        ),
        *(
            _saving_claim(
                f"It costs over 20% less than {name} on Alibaba's own load",
                "Fat-tree: cost saved",
                _cost_saved(traced, case),
            )
            for case, name in zip(BASELINES, ("CRPS", "ESFC", "ε-greedy"), strict=True)
        ),
        Claim(
            "It uses the most links (figure 9)",
            "Its share of the links, less the highest baseline's",
            _at_price("links_used", "ucb") - largest(_at_price("links_used", case) for case in BASELINES),
            above(0),
            "points",
        ),
        Claim(
            "Not claimed",
            "What siting by congestion alone adds to the cost",
            _at_price("cost", "ucb") / _at_price("cost", SCALER) - 1,
            unit="%",
        ),
        Claim("Not claimed", "Traffic that the scaler loses", 1 - _at_price("acceptance", SCALER), unit="%"),
        Claim("Not claimed", "Traffic that ESFC loses", 1 - _at_price("acceptance", "elastic"), unit="%"),
    ],
    figures=[
        *(
            SavingFigure(
                f"{name}: cost saved", costs, "percent_saved", "price of a deployment", where={"setting": network}
            )
            for network, name in NETWORKS.items()
        ),
        SavingFigure("Fat-tree, by the baselines' details", details, "percent_saved", "price of a deployment"),
    ],
)

_ASSUMPTIONS = {
    "no_background": "no other traffic",
    "uneven_background": "other traffic of 40% on a third of the links",
    "bursts": "load that jumps by a third between slots",
    "running_price": "a price of 10 an hour for each instance",
}

ASSUMPTIONS = Topic(
    "Where 20% is saved, on the fat-tree",
    claims=[
        *(
            _saving_claim(
                f"20% is saved if a deployment costs {price:,}",
                f"Cost saved against {name}",
                _cost_saved(costs, case, setting="fat_tree", x=price),
            )
            for price in (1, 10, 1000)
            for case, name in (("packing", "CRPS"), ("elastic", "ESFC"))
        ),
        _saving_claim(
            "20% is saved if the first instances are free", "Cost saved against CRPS", _saved_after_start("packing")
        ),
        _saving_claim(
            "20% is saved if the first instances are free", "Cost saved against ESFC", _saved_after_start("elastic")
        ),
        *(
            _saving_claim(
                f"20% is saved with {words}",
                f"Cost saved against {name}",
                _cost_saved(assumed, case, setting=setting, x=PRICE),
            )
            for setting, words in _ASSUMPTIONS.items()
            for case, name in (("packing", "CRPS"), ("elastic", "ESFC"))
        ),
        _saving_claim(
            "20% is saved if CRPS never stops an instance",
            "Cost saved against CRPS",
            _cost_saved(details, "packing_keeping", x=PRICE),
        ),
        _saving_claim(
            "20% is saved if CRPS routes by cost",
            "Cost saved against CRPS",
            _cost_saved(details, "packing_by_cost", x=PRICE),
        ),
        _saving_claim(
            "20% is saved if ESFC never stops an instance",
            "Cost saved against ESFC",
            _cost_saved(details, "elastic_keeping", x=PRICE),
        ),
    ],
    figures=[
        SavingFigure(f"With {words}", assumed, "percent_saved", "price of a deployment", where={"setting": setting})
        for setting, words in _ASSUMPTIONS.items()
    ],
)

CHAINS = Topic(
    "Flows, chains and delay limits",
    claims=[
        *(
            _saving_claim(
                f"20% is saved at {10 * flows:,} flows a slot (figure 5)",
                f"Cost saved against {name}",
                _cost_saved(crowds, case, x=flows),
            )
            for flows in (100, 500)
            for case, name in (("packing", "CRPS"), ("elastic", "ESFC"))
        ),
        Claim(
            "The scaler's running time compares well (figure 7)",
            "Its CPU time over the quicker of CRPS and ESFC",
            crowds.mean("seconds", case=SCALER) / smallest(crowds.mean("seconds", case=case) for case in BASELINES[:2]),
            at_most(1.25),
            "×",
        ),
        Claim(
            "Longer chains cost more (figure 6)",
            "The cost at 8 functions over that at 2",
            lengths.mean("cost", case=SCALER, x=8) / lengths.mean("cost", case=SCALER, x=2),
            above(1),
            "×",
        ),
        Claim(
            "Cost falls as the delay limit is relaxed (figure 8)",
            "The cost at 40 ms above that at 120 ms",
            limits.mean("cost", case=SCALER, x=40) / limits.mean("cost", case=SCALER, x=120) - 1,
            above(0),
            "%",
        ),
        Claim(
            "Then it stays flat",
            "The cost at 120 ms above that at 200 ms",
            limits.mean("cost", case=SCALER, x=120) / limits.mean("cost", case=SCALER, x=200) - 1,
            between(-0.01, 0.01),
            "%",
        ),
        *(
            Claim(
                "Not claimed",
                f"{name} cost above the offline optimum, on 8 flows",
                offline.mean("cost", case=case) / offline.mean("cost", case="offline") - 1,
                unit="%",
            )
            for case, name in (("ucb", "The scaler's"), ("packing", "CRPS's"), ("elastic", "ESFC's"))
        ),
    ],
    figures=[
        Figure("Cost by flows (figure 5)", crowds, "cost", "flows at once"),
        Figure("Cost by chain length (figure 6)", lengths, "cost", "functions"),
        Figure("CPU time for a slot (figure 7)", crowds, "seconds", "flows at once"),
        Figure("Cost by delay limit (figure 8)", limits, "cost", "ms"),
    ],
)

_STEADY = {
    "uniform": "Other traffic of 5% on all links",
    "permutation": "Other traffic of 12% on a third of the links",
    "heavy": "Other traffic of 40% on a tenth of the links",
}
_BACKGROUNDS = _STEADY | {"drifting": "Other traffic that moves every 50 slots"}

REWARD = Topic(
    "UCB1 against ε-greedy",
    claims=[
        *(
            Claim(
                says,
                f"{_STEADY[setting]}: its reward less ε-greedy's",
                _reward_lead(setting, "algorithm_1", "epsilon_10"),
                at_least(0.75 * lead),
            )
            for says, setting, lead in (
                ("The paper's UCB1 earns 0.73, and ε-greedy 0.56 (figure 10a)", "uniform", 0.17),
                ("The paper's UCB1 earns 0.69, and ε-greedy 0.54 (figure 10b)", "permutation", 0.15),
            )
        ),
        *(
            Claim("Not claimed", f"{name}: the best placement's reward less a random one's", _best_over_random(setting))
            for setting, name in _STEADY.items()
        ),
        *(
            Claim(says, f"{name}: the difference in reward", _reward_lead(setting, case, other), above(0))
            for says, case, other in (
                ("The paper's UCB1 earns more than ε-greedy", "algorithm_1", "epsilon_10"),
                ("It earns more than an ε-greedy that explores five times as often", "algorithm_1", "epsilon_50"),
                ("UCB1 earns more than ε-greedy if it too tries only one placement a slot", "ucb1", "epsilon_10"),
            )
            for setting, name in _STEADY.items()
        ),
        Claim(
            "UCB1's regret stays under theorem 3's bound",
            "Its regret over the bound, in the worst steady setting",
            largest(
                bandit.mean(lambda rows: (rows["regret"] / rows["bound"]).max(), case="ucb1", setting=setting)
                for setting in _STEADY
            ),
            at_most(1),
            "%",
        ),
        Claim(
            "Not claimed",
            "The regret of our default, which learns by link, over ε-greedy's",
            bandit.mean("regret", case="per_link", x=ROUNDS) / bandit.mean("regret", case="epsilon_10", x=ROUNDS),
            unit="×",
        ),
    ],
    figures=[
        Figure(name, bandit, "recent_reward", "slot", where={"setting": setting})
        for setting, name in _BACKGROUNDS.items()
    ],
)

FORECAST = Topic(
    "The Fourier forecast",
    claims=[
        Claim(
            "The error falls as the order grows (figure 4a)",
            "R² at order 6, less at 1",
            _fit_score(6) - _fit_score(1),
            above(0),
        ),
        Claim(
            "It is stable from order 6",
            "R² at order 10, less at 6",
            _fit_score(10) - _fit_score(6),
            between(-0.05, 0.05),
        ),
        Claim(
            "The length of the history matters little (figure 4b)",
            "The range of R² over two to six slots",
            largest(_FITS_BY_HISTORY) - smallest(_FITS_BY_HISTORY),
            at_most(0.1),
        ),
        Claim(
            "Not claimed",
            "The next slot's error (WAPE) at order 6, over that at order 0",
            _fit_score(6, figure="wape") / _fit_score(0, figure="wape"),
            unit="×",
        ),
        Claim("Not claimed", "Held-out R² at order 6, from three days", _fit_score(6, "three_days", "r2_held_out")),
    ],
    figures=[
        Figure("Fit by order (figure 4a)", orders, "r2_fit", "order", lines="setting"),
        Figure("Fit by history (figure 4b)", histories, "r2_fit", "steps of 30 s"),
    ],
)

TOPICS = [COST, ASSUMPTIONS, CHAINS, REWARD, FORECAST]
