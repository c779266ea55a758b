"""Flows that follow a cluster's load, on pools that a scaler resizes slot by slot (Yao et al., section 6.2.2)."""

from dataclasses import dataclass, replace
from random import Random
from time import process_time

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from forecasting import Forecast, Forecaster, Traffic
from forecasting.scenarios.history import cleaned_rates
from pipelines.errors import CommandError
from pipelines.inputs.estate import build_infrastructure, load_topology
from pipelines.inputs.solver import load_solver
from pipelines.settings.simulate import Figures, TrialSettings
from placement import SeriesMapping
from placement.planning.infrastructure import Infrastructure
from placement.planning.operating_cost import Costs
from placement.planning.planner import Planner
from placement.simulation.observation import RecordedForecasts, TrafficPolicy
from placement.simulation.replay import for_many_plans
from placement.simulation.traffic import Recording, run_policy
from placement.workload.pooled import MACHINE


@dataclass(frozen=True, slots=True, kw_only=True)
class Flows:
    flows: PositiveInt = 2000
    min_rate: PositiveFloat = 10.0
    max_rate: PositiveFloat = 60.0
    duty: PositiveFloat = 0.1  # the share of a slot for which a flow lasts
    machines: PositiveInt = 4  # instances that a server holds
    link_delay: NonNegativeFloat | None = None  # ms on every link; None keeps the network's

    def infrastructure(self, settings: TrialSettings, seed: int) -> Infrastructure:
        """Flows join the switches of a fabric, or any two nodes of another network."""
        topology = load_topology(settings.network, seed)
        random = Random(seed)
        if self.link_delay is not None:
            topology = replace(topology, spans=tuple(replace(span, delay=self.link_delay) for span in topology.spans))
        nodes = [node.id for node in topology.nodes if not node.id.startswith("host")]
        pairs = {f"f{number}": random.sample(nodes, 2) for number in range(self.flows)}
        rates = {name: self.duty * random.uniform(self.min_rate, self.max_rate) for name in pairs}
        capacity = {name: self.machines * amount for name, amount in MACHINE.items()}
        equipment = replace(settings.network.equipment, server_capacity=capacity, cloud=False)
        network = replace(settings.network, equipment=equipment)
        mapping = SeriesMapping(ends={name: (source, target) for name, (source, target) in pairs.items()})
        return build_infrastructure(topology, network, settings.services, rates, seed, mapping=mapping)


class FollowsLoad:
    def check(self, settings: TrialSettings) -> None:
        if not settings.data.cluster_load:
            raise CommandError("This trial follows a cluster's load. Use data=alibaba.")

    def assumptions(self, settings: TrialSettings) -> list[str]:
        return [] if settings.data.load.arguments.get("path") else ["The cluster's load is generated (data.path)."]


@dataclass(frozen=True, slots=True, kw_only=True)
class Pools(Flows, FollowsLoad):
    slots: PositiveInt = 36
    noise: NonNegativeFloat = 0.1  # of each flow, about the cluster's load
    free_start: bool = True  # whether the first slot's instances are there already
    bursts: NonNegativeFloat = 0.0  # the spread of a random factor on each slot's whole load
    deploy_costs: tuple[NonNegativeFloat, ...] = ()  # price the same plans at each of these, with a row for each

    def check(self, settings: TrialSettings) -> None:
        FollowsLoad.check(self, settings)
        if not (isinstance(kind := settings.policy.target, type) and issubclass(kind, TrafficPolicy)):
            raise CommandError("Pools need policy=learning, packing, elastic or offline. Choose one.")
        if self.deploy_costs and settings.labels["x"] is not None:
            raise CommandError("trial.deploy_costs is an axis of its own. Drop it, or the experiment's axis.")

    def assumptions(self, settings: TrialSettings) -> list[str]:
        return [*FollowsLoad.assumptions(self, settings), "The flows and prices are generated."]

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        infrastructure = self.infrastructure(settings, seed)
        forecast = forecast_load(settings, seed, self.slots, bursts=self.bursts)
        forecast = forecast.at(forecast.origins[-self.slots :])
        load = cleaned_rates(forecast.traffic, int(forecast.origins[0]))[0]
        hours = forecast.traffic.step.total_seconds() / 3600
        rates = np.array([[demand.rate] for demand in infrastructure.demands.values()]) / load[: -self.slots].mean()
        noise = np.random.default_rng(seed).lognormal(0, self.noise, (len(rates), self.slots + 1))
        actual = rates * load[-self.slots - 1 :] * noise
        outlook = RecordedForecasts(
            np.arange(1, self.slots + 1), rates[:, None] * forecast.mean, rates[:, None] * forecast.upper
        )
        others = settings.background.draw(len(infrastructure.network.links), self.slots, seed)
        planner = Planner(
            infrastructure, for_many_plans(load_solver(settings.solver)), settings.solver.stop, Costs(), hours, 1, seed
        )
        recording = Recording(actual, actual, 1, outlook, others)
        began = process_time()
        outcome = run_policy(settings.policy(), planner, recording, free_start=self.free_start)
        totals = outcome.totals
        seconds = process_time() - began
        kept = ("deployments", "deployment_cost", "running_cost", "reward", "links_used", "delay")
        figures = {
            "cost": totals["deployment_cost"] + totals["running_cost"],
            "acceptance": 1 - totals["overload"] / (actual[:, 1:].sum() * hours),
            **{key: totals[key] for key in kept},
            "first_deployments": outcome.steps[0].deployments,
            "seconds": seconds / self.slots,
        }
        return [_repriced(figures, price) for price in self.deploy_costs] or [figures]


def _repriced(figures: Figures, deploy_cost: float) -> Figures:
    deploying = deploy_cost * figures["deployments"]
    return figures | {"x": deploy_cost, "deployment_cost": deploying, "cost": deploying + figures["running_cost"]}


def forecast_load(
    settings: TrialSettings, seed: int, slots: int, history: int | None = None, bursts: float = 0.0
) -> Forecast:
    """Each of the last slots from the one before, by a model that has learned from the `history` before them all."""
    traffic = settings.data.load(seed=seed, summed=True)
    assert isinstance(traffic, Traffic), "A cluster's load is never fetched."
    if len(traffic) < slots + (history or 8):
        raise CommandError(
            f"The load has {len(traffic)} steps, and this needs {slots + (history or 8)}. Give more data."
        )
    if bursts:
        factors = np.random.default_rng([seed, 0, 1]).lognormal(-(bursts**2) / 2, bursts, len(traffic))
        traffic = replace(traffic, values=traffic.values * factors)
    if history:
        first = len(traffic) - slots - history
        traffic = replace(traffic, start=traffic.times([first])[0], values=traffic.values[:, first:])
    origins = np.arange(len(traffic) - slots, len(traffic))
    forecaster = Forecaster.fit(traffic.until(origins[0]), settings.model, horizon=1, margin=settings.margin, seed=seed)
    return forecaster.roll(traffic, origins)
