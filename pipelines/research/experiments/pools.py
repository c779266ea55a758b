"""Let a scaler resize pools slot by slot, for flows that follow a cluster's load (Yao et al., section 6.2.2)."""

from dataclasses import dataclass, replace
from random import Random
from time import process_time

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from forecasting import Forecast, Forecaster, Traffic
from pipelines.errors import CommandError
from pipelines.inputs.infrastructure import build_infrastructure, load_topology
from pipelines.inputs.solver import load_solver
from pipelines.settings.simulate import Figures, TrialSettings
from placement import Costs, Infrastructure, Planner, SeriesMapping, TrafficPolicy
from placement.simulation.observation import RecordedForecasts
from placement.simulation.records import Recording
from placement.simulation.replay import for_many_plans
from placement.simulation.traffic import run_policy
from placement.workload.pooled import MACHINE

_SECONDS_PER_HOUR = 3600
_SHORTEST_HISTORY = 8  # steps
_PAPERS_COSTS = Costs(replica_hour=0.0, planned_move=0.0)  # Only deploying and running instances have a price.
_REPORTED_TOTALS = ("deployments", "deployment_cost", "running_cost", "reward", "links_used", "delay")


@dataclass(frozen=True, slots=True, kw_only=True)
class Flows:
    """This base of trials generates flows, which join the switches of a fabric or any two nodes of another network.

    Attributes:
        flows: How many flows there are.
        min_rate: The lowest rate of a flow while it lasts, in Mbit/s.
        max_rate: The highest.
        duty: The share of a slot for which a flow lasts.
        machines: The instances that a server holds.
        link_delay: The ms on every link. None keeps the network's.
    """

    flows: PositiveInt = 2000
    min_rate: PositiveFloat = 10.0
    max_rate: PositiveFloat = 60.0
    duty: PositiveFloat = 0.1
    machines: PositiveInt = 4
    link_delay: NonNegativeFloat | None = None

    def infrastructure(self, settings: TrialSettings, seed: int) -> Infrastructure:
        """Draw this seed's flows, and return the infrastructure that is to carry them."""
        topology = load_topology(settings.network, seed)
        if self.link_delay is not None:
            topology = replace(topology, spans=tuple(replace(span, delay=self.link_delay) for span in topology.spans))

        random = Random(seed)
        nodes = [node.id for node in topology.nodes if not node.id.startswith("host")]
        ends = {}
        for number in range(self.flows):
            source, target = random.sample(nodes, 2)
            ends[f"f{number}"] = (source, target)
        rates = {name: self.duty * random.uniform(self.min_rate, self.max_rate) for name in ends}

        capacity = {resource: self.machines * amount for resource, amount in MACHINE.items()}
        equipment = replace(settings.network.equipment, server_capacity=capacity, cloud=False)
        network = replace(settings.network, equipment=equipment)
        return build_infrastructure(topology, network, settings.services, rates, seed, mapping=SeriesMapping(ends=ends))


class FollowsLoad:
    """This base of trials needs a cluster's load as its data."""

    def check(self, settings: TrialSettings) -> None:
        """Refuse any other data."""
        if not settings.data.cluster_load:
            raise CommandError("This trial follows a cluster's load. Use data=alibaba.")

    def assumptions(self, settings: TrialSettings) -> list[str]:
        """Return a notice if the load is generated."""
        return [] if settings.data.load.arguments.get("path") else ["The cluster's load is generated (data.path)."]


@dataclass(frozen=True, slots=True, kw_only=True)
class Pools(Flows, FollowsLoad):
    """This trial measures what a scaling policy costs over the last slots of a cluster's load.

    Attributes:
        slots: How many slots are played.
        noise: The spread of each flow about the cluster's load.
        free_start: Whether the first slot's instances are there already.
        bursts: The spread of a random factor on each slot's whole load.
        deploy_costs: Prices of a deployment. The same plans are priced at each, with a row for each.
    """

    slots: PositiveInt = 36
    noise: NonNegativeFloat = 0.1
    free_start: bool = True
    bursts: NonNegativeFloat = 0.0
    deploy_costs: tuple[NonNegativeFloat, ...] = ()

    def check(self, settings: TrialSettings) -> None:
        """Refuse other data, a policy that does not follow traffic, and a second axis."""
        FollowsLoad.check(self, settings)
        policy_type = settings.policy.target
        if not (isinstance(policy_type, type) and issubclass(policy_type, TrafficPolicy)):
            raise CommandError("Pools need policy=learning, packing, elastic or offline. Choose one.")
        if self.deploy_costs and settings.labels["x"] is not None:
            raise CommandError("trial.deploy_costs is an axis of its own. Drop it, or the experiment's axis.")

    def assumptions(self, settings: TrialSettings) -> list[str]:
        """Return what the trial assumes, for the report."""
        return [*FollowsLoad.assumptions(self, settings), "The flows and prices are generated."]

    def run(self, settings: TrialSettings, seed: int) -> list[Figures]:
        """Play the policy through the slots, and return one row of figures, or one for each of `deploy_costs`."""
        infrastructure = self.infrastructure(settings, seed)
        forecast = forecast_load(settings, seed, self.slots, bursts=self.bursts)
        forecast = forecast.at(forecast.origins[-self.slots :])
        slot_hours = forecast.traffic.step.total_seconds() / _SECONDS_PER_HOUR
        recording, total_rate = self._record_flows(settings, infrastructure, forecast, seed)
        solver = for_many_plans(load_solver(settings.solver))
        planner = Planner(infrastructure, solver, settings.solver.stop, _PAPERS_COSTS, slot_hours, 1, seed, strict=True)

        began = process_time()
        outcome = run_policy(settings.policy(), planner, recording, free_start=self.free_start)
        totals = outcome.totals
        seconds = process_time() - began

        figures = {
            "cost": totals["deployment_cost"] + totals["running_cost"],
            "acceptance": 1 - totals["overload"] / (total_rate * slot_hours),
            **{key: totals[key] for key in _REPORTED_TOTALS},
            "first_deployments": outcome.steps[0].deployments,
            "seconds": seconds / self.slots,
        }
        if self.deploy_costs:
            return [_reprice(figures, price) for price in self.deploy_costs]
        return [figures]

    def _record_flows(
        self, settings: TrialSettings, infrastructure: Infrastructure, forecast: Forecast, seed: int
    ) -> tuple[Recording, float]:
        """Scale the cluster's load and its forecast to each flow.

        Return their recording, which starts one slot early, and the sum of all rates in the slots that are played.
        """
        load = forecast.traffic.cleaned_rates(int(forecast.origins[0]))[0]
        usual_rates = np.array([[demand.rate] for demand in infrastructure.demands.values()])
        scales = usual_rates / load[: -self.slots].mean()  # (flows, 1)
        noise = np.random.default_rng(seed).lognormal(0, self.noise, (len(scales), self.slots + 1))
        actual = scales * load[-self.slots - 1 :] * noise

        origins = np.arange(1, self.slots + 1)
        forecasts = RecordedForecasts(origins, scales[:, None] * forecast.mean, scales[:, None] * forecast.upper)
        background = settings.background.draw(len(infrastructure.network.links), self.slots, seed)
        return Recording(actual, actual, 1, forecasts, background), actual[:, 1:].sum()


def _reprice(figures: Figures, deploy_cost: float) -> Figures:
    """Return the figures of the same plans at another price of a deployment, which becomes their `x`."""
    deployment_cost = deploy_cost * figures["deployments"]
    cost = deployment_cost + figures["running_cost"]
    return figures | {"x": deploy_cost, "deployment_cost": deployment_cost, "cost": cost}


def forecast_load(
    settings: TrialSettings, seed: int, slots: int, history: int | None = None, bursts: float = 0.0
) -> Forecast:
    """Forecast each of the last slots of the cluster's load from the one before.

    The model learns from the `history` steps before them all, or by default from every earlier step. `bursts` is the
    spread of a random factor on each step's load.
    """
    traffic = settings.data.load(seed=seed, summed=True)
    assert isinstance(traffic, Traffic), "A cluster's load is never fetched."
    needed_steps = slots + (history or _SHORTEST_HISTORY)
    if len(traffic) < needed_steps:
        raise CommandError(f"The load has {len(traffic)} steps, and this needs {needed_steps}. Give more data.")

    if bursts:
        factors = np.random.default_rng([seed, 0, 1]).lognormal(-(bursts**2) / 2, bursts, len(traffic))
        traffic = replace(traffic, values=traffic.values * factors)
    if history:
        first = len(traffic) - needed_steps
        traffic = replace(traffic, start=traffic.times([first])[0], values=traffic.values[:, first:])

    origins = np.arange(len(traffic) - slots, len(traffic))
    forecaster = Forecaster.fit(traffic.until(origins[0]), settings.model, horizon=1, margin=settings.margin, seed=seed)
    return forecaster.roll(traffic, origins)
