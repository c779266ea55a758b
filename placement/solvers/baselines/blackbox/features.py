"""What the learner sees of each server when it places a function, in several attempts at once."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from placement.model.service import Demand
from placement.solvers.baselines.blackbox.attempt import Attempt
from placement.solvers.baselines.blackbox.choices import Choices
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import FULL

FEATURES = (
    "hops_there", "hops_on", "same_node", "link_there", "link_on", "blocked_there", "blocked_on",
    "fill", "running", "ran_before", "cloud", "price", "switching_on", "last", "size", "pressure", "rejects",
)  # fmt: skip


class View(NamedTuple):
    """An action is a server, or the last one: to reject the demand."""

    features: Array  # (attempts, actions, features)
    allowed: Array  # (attempts, actions)


class Observer:
    def __init__(self, choices: Choices, attempts: list[Attempt]) -> None:
        self._choices = choices
        self._attempts = attempts
        problem = choices.problem
        self._links = len(choices.index.links)
        self._shape = (len(choices.servers), len(problem.resources))
        self._link_scale = np.r_[attempts[0].scale[: self._links], 0.0]  # The last link pads short legs.
        self._server_scale = attempts[0].scale[self._links :].reshape(self._shape)
        self._legs = cache(self._find_legs)
        servers = choices.tables.graph.servers
        self._cloud = servers["cloud"]
        self._fixed_cost = _relative(servers["fixed_cost"])
        self._price = _relative(choices.tables.graph.fees.sum(axis=1))
        # A demand's size is the share of all limited servers that it takes, of the resource that it takes most of.
        capacity = attempts[0].capacity[self._links :].reshape(self._shape)
        self._total = np.maximum(np.where(np.isfinite(capacity), capacity, 0.0).sum(axis=0), 1e-9)
        demands = [demand for service in choices.services for demand in service.demands]
        self._needs = {demand.id: list(self._find_needs(demand)) for demand in demands}
        sizes = np.array([self._share(sum(map(sum, self._needs[d.id]), 0 * self._total)) for d in demands])
        self._size = dict(zip(self._needs, (sizes - sizes.mean()) / (sizes.std() + 1e-9), strict=True))
        self._to_come = dict(zip(self._needs, sizes[::-1].cumsum()[::-1], strict=True))

    def views(self, demand: Demand, running: Array, chosen: Array) -> Iterator[View]:
        """One for each function. The caller writes its picks into `chosen` (attempts, positions) before the next.

        `running` (attempts, positions, servers) says where the demand's service has instances by now.
        """
        choices = self._choices
        count = len(self._attempts)
        service = choices.problem.service_of[demand.id]
        loads = np.array([attempt.load for attempt in self._attempts])
        link_loads = np.c_[loads[:, : self._links], np.zeros(count)]
        used = loads[:, self._links :].reshape(count, *self._shape)
        idle = np.array([attempt.hosted for attempt in self._attempts]) == 0
        pressure = np.clip(self._share(used.sum(axis=1)) + self._to_come[demand.id] - 1, -1, 1)
        here = [demand.source] * count
        rates = choices.problem.gains(service).legs
        for position, (load, overhead) in enumerate(self._needs[demand.id]):
            added = load + overhead * ~running[:, position, :, None]
            fill = ((used + added) * self._server_scale).max(axis=2, initial=0.0)
            link_shares = (link_loads + demand.rate * rates[position]) * self._link_scale
            hops_there, link_there = self._ways(here, link_shares, outward=True)
            hops_on, link_on = self._ways([demand.target] * count, link_shares, outward=False)
            before = choices.previous.hosts.get((service.id, position), ())
            of_servers = {
                "hops_there": hops_there / 2, "hops_on": hops_on / 2, "same_node": hops_there == 0,
                "link_there": link_there, "link_on": link_on,
                "blocked_there": link_there > FULL, "blocked_on": link_on > FULL,
                "fill": np.minimum(fill, 1), "running": running[:, position],
                "ran_before": [server.id in before for server in choices.servers],
                "cloud": self._cloud, "price": self._price, "switching_on": idle * self._fixed_cost,
            }  # fmt: skip
            of_demand = {
                "last": position == len(service.chain) - 1, "size": self._size[demand.id], "pressure": pressure[:, None]
            }  # fmt: skip
            features = np.zeros((count, len(choices.servers) + 1, len(FEATURES)), np.float32)
            for name, values in of_servers.items():
                features[:, :-1, FEATURES.index(name)] = values
            for name, values in of_demand.items():
                features[:, :, FEATURES.index(name)] = values
            features[:, -1, FEATURES.index("rejects")] = 1
            yield View(features, self._allowed(demand, running[:, position], chosen[:, :position], fill))

            picks = np.minimum(chosen[:, position], len(choices.servers) - 1)  # After a rejection any will do.
            used[np.arange(count), picks] += added[np.arange(count), picks]
            here = [choices.servers[pick].node for pick in picks]

    def _allowed(self, demand: Demand, running: Array, chosen: Array, fill: Array) -> Array:
        """A demand may be rejected at its first function, or when no server is left."""
        choices = self._choices
        position = chosen.shape[1]
        allowed = np.zeros((len(chosen), len(choices.servers) + 1), bool)
        for row, picks in enumerate(chosen.tolist()):
            if len(choices.servers) not in picks:
                allowed[row, :-1] = choices.open_servers(demand.id, tuple(picks))
        allowed[:, :-1] &= fill <= FULL
        if not choices.problem.chain(choices.problem.service_of[demand.id])[position].replicable:
            allowed[:, :-1] &= running | ~running.any(axis=1, keepdims=True)
        allowed[:, -1] = (position == 0) | ~allowed.any(axis=1)
        return allowed

    def _ways(self, nodes: list[str], link_shares: Array, *, outward: bool) -> tuple[Array, Array]:
        """(attempts, servers): the hops of the cheapest leg between each attempt's node and a server, and its peak."""
        hops, peaks = np.zeros((2, len(nodes), len(self._choices.servers)))
        for node in set(nodes):
            rows = [row for row, name in enumerate(nodes) if name == node]
            hops[rows], links = self._legs(node, outward)
            peaks[rows] = link_shares[rows][:, links].max(axis=2)
        return hops, np.minimum(peaks, 2.0)

    def _find_legs(self, node: str, outward: bool) -> tuple[list[int], Array]:
        """The hops to or from each server, and their links as (servers, most hops)."""
        choices = self._choices
        legs = []
        for server in choices.servers:
            leg = choices.cheapest_leg(node, server.node) if outward else choices.cheapest_leg(server.node, node)
            legs.append([choices.index.links[hop] for hop in pairwise(leg or ())])
        width = 1 + max(map(len, legs))
        return list(map(len, legs)), np.array([leg + [self._links] * (width - len(leg)) for leg in legs])

    def _find_needs(self, demand: Demand) -> Iterator[tuple[Array, Array]]:
        """For each function: the demand's load, and the overhead of a new instance, both as (resources,)."""
        problem = self._choices.problem
        service = self._choices.problem.service_of[demand.id]
        for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
            load = np.array([function.load.get(name, 0.0) for name in problem.resources], float)
            yield gain * demand.rate * load, np.array([function.overhead.get(name, 0.0) for name in problem.resources])

    def _share(self, amounts: Array) -> Array:
        return (amounts / self._total).max(axis=-1, initial=0.0)


def _relative(values: Array) -> Array:
    return values / (values.max(initial=0.0) or 1.0)
