"""What the learner sees of each server when it places a function, in several attempts at once."""

from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from placement.model.service import Demand
from placement.solvers.baselines.blackbox.attempt import Attempt
from placement.solvers.baselines.blackbox.choices import Choices
from placement.solvers.kernel.jit import Array
from placement.solvers.kernel.load_prices import FULL

FEATURES = (
    "hops_there",  # from where the demand has got to, halved
    "hops_on",  # from the server to the demand's target, halved
    "same_node",  # whether the demand is at the server's node already
    "link_there",  # the highest utilisation on the way there, with this demand
    "link_on",  # and on the way on
    "blocked_there",  # whether that is above the capacity
    "blocked_on",
    "fill",  # the server's highest utilisation, with this function
    "running",  # whether the service has an instance of this function there
    "ran_before",  # whether it had one in the previous plan
    "cloud",
    "price",  # as a share of the dearest server's
    "switching_on",  # the fixed cost of a server that is idle, as a share of the highest
    "last",  # whether this is the last function of the chain
    "size",  # of the demand, in standard deviations from the mean
    "pressure",  # by how much the load so far and the demands to come exceed all servers, from -1 to 1
    "rejects",  # 1 for the action that rejects the demand
)
_HIGHEST_UTILISATION = 2.0  # a fuller link looks the same


class ActionFeatures(NamedTuple):
    """What is known of each action. An action is a server, but the last is to reject the demand."""

    features: Array  # (attempts, actions, features)
    allowed: Array  # (attempts, actions)


class Observer:
    """Works out the features of every action, from the loads of attempts that are played side by side."""

    def __init__(self, choices: Choices, attempts: list[Attempt]) -> None:
        self._choices = choices
        self._attempts = attempts
        self._links = len(choices.index.links)
        self._shape = (len(choices.servers), len(choices.problem.resources))
        self._link_scale = np.r_[attempts[0].scale[: self._links], 0.0]  # The last link pads short legs.
        self._server_scale = attempts[0].scale[self._links :].reshape(self._shape)
        self._legs = cache(self._find_legs)

        graph = choices.tables.graph
        self._cloud = graph.servers["cloud"]
        self._fixed_cost = _shares_of_largest(graph.servers["fixed_cost"])
        self._price = _shares_of_largest(graph.fees.sum(axis=1))

        capacity = attempts[0].capacity[self._links :].reshape(self._shape)
        self._total_capacity = np.maximum(np.where(np.isfinite(capacity), capacity, 0.0).sum(axis=0), 1e-9)
        demands = [demand for service in choices.services for demand in service.demands]
        self._needs = {demand.id: self._find_needs(demand) for demand in demands}
        sizes = np.array([self._size_of(demand) for demand in demands])
        self._size = dict(zip(self._needs, (sizes - sizes.mean()) / (sizes.std() + 1e-9), strict=True))
        self._size_to_come = dict(zip(self._needs, sizes[::-1].cumsum()[::-1], strict=True))

    def observe(self, demand: Demand, running: Array, chosen: Array) -> Iterator[ActionFeatures]:
        """Yield the features for each function of a demand in turn.

        Args:
            demand: The demand that is being placed.
            running: (attempts, positions, servers) Where the demand's service has instances by now.
            chosen: (attempts, positions) The caller writes each function's picks here before it asks for the next.
        """
        choices = self._choices
        service = choices.problem.service_of[demand.id]
        gains = choices.problem.gains(service).legs
        count = len(self._attempts)
        loads = np.array([attempt.load for attempt in self._attempts])
        link_loads = np.c_[loads[:, : self._links], np.zeros(count)]
        server_loads = loads[:, self._links :].reshape(count, *self._shape)
        idle = np.array([attempt.hosted for attempt in self._attempts]) == 0
        used_share = self._share_of_servers(server_loads.sum(axis=1))
        pressure = np.clip(used_share + self._size_to_come[demand.id] - 1, -1, 1)

        here = [demand.source] * count
        for position, (load, overhead) in enumerate(self._needs[demand.id]):
            added = load + overhead * ~running[:, position, :, None]
            fill = ((server_loads + added) * self._server_scale).max(axis=2, initial=0.0)
            link_shares = (link_loads + demand.rate * gains[position]) * self._link_scale
            old_hosts = choices.previous.hosts.get((service.id, position), ())
            of_servers = {
                **self._link_features(here, demand.target, link_shares),
                "fill": np.minimum(fill, 1),
                "running": running[:, position],
                "ran_before": [server.id in old_hosts for server in choices.servers],
                "cloud": self._cloud,
                "price": self._price,
                "switching_on": idle * self._fixed_cost,
            }
            of_demand = {
                "last": position == len(service.chain) - 1,
                "size": self._size[demand.id],
                "pressure": pressure[:, None],
            }
            allowed = self._allowed_actions(demand, running[:, position], chosen[:, :position], fill)
            yield ActionFeatures(self._stack(of_servers, of_demand), allowed)

            picks = np.minimum(chosen[:, position], len(choices.servers) - 1)  # After a rejection any will do.
            server_loads[np.arange(count), picks] += added[np.arange(count), picks]
            here = [choices.servers[pick].node for pick in picks]

    def _stack(self, of_servers: dict[str, Any], of_demand: dict[str, Any]) -> Array:
        """Put the features of the servers, and those that all actions share, into (attempts, actions, features)."""
        features = np.zeros((len(self._attempts), len(self._choices.servers) + 1, len(FEATURES)), np.float32)
        for name, values in of_servers.items():
            features[:, :-1, FEATURES.index(name)] = values
        for name, values in of_demand.items():
            features[:, :, FEATURES.index(name)] = values
        features[:, -1, FEATURES.index("rejects")] = 1
        return features

    def _allowed_actions(self, demand: Demand, running: Array, chosen: Array, fill: Array) -> Array:
        """Return (attempts, actions). A demand may be rejected at its first function, or when no server is left."""
        choices = self._choices
        reject = len(choices.servers)
        position = chosen.shape[1]
        function = choices.problem.chain(choices.problem.service_of[demand.id])[position]

        allowed = np.zeros((len(chosen), reject + 1), bool)
        for attempt, picks in enumerate(chosen.tolist()):
            if reject not in picks:
                allowed[attempt, :reject] = choices.open_servers(demand.id, tuple(picks))
        allowed[:, :reject] &= fill <= FULL
        if not function.replicable:
            allowed[:, :reject] &= running | ~running.any(axis=1, keepdims=True)
        allowed[:, reject] = (position == 0) | ~allowed.any(axis=1)
        return allowed

    def _link_features(self, here: list[str], target: str, link_shares: Array) -> dict[str, Array]:
        """Return the features of the way from each attempt's node to each server, and on to the target."""
        hops_there, link_there = self._measure_legs(here, link_shares, outward=True)
        hops_on, link_on = self._measure_legs([target] * len(here), link_shares, outward=False)
        return {
            "hops_there": hops_there / 2,
            "hops_on": hops_on / 2,
            "same_node": hops_there == 0,
            "link_there": link_there,
            "link_on": link_on,
            "blocked_there": link_there > FULL,
            "blocked_on": link_on > FULL,
        }

    def _measure_legs(self, nodes: list[str], link_shares: Array, *, outward: bool) -> tuple[Array, Array]:
        """Return the hops and highest utilisation of the cheapest leg between each attempt's node and each server.

        Both are (attempts, servers). The legs lead to the servers if `outward`, and else from them.
        """
        hops = np.zeros((len(nodes), len(self._choices.servers)))
        peaks = np.zeros_like(hops)
        for node in set(nodes):
            attempts = [attempt for attempt, name in enumerate(nodes) if name == node]
            lengths, links = self._legs(node, outward)
            hops[attempts] = lengths
            peaks[attempts] = link_shares[attempts][:, links].max(axis=2)
        return hops, np.minimum(peaks, _HIGHEST_UTILISATION)

    def _find_legs(self, node: str, outward: bool) -> tuple[list[int], Array]:
        """Return the hops between a node and each server, and their links as (servers, most hops + 1)."""
        choices = self._choices
        legs = []
        for server in choices.servers:
            leg = choices.cheapest_leg(node, server.node) if outward else choices.cheapest_leg(server.node, node)
            legs.append([choices.index.links[hop] for hop in pairwise(leg or ())])

        lengths = [len(leg) for leg in legs]
        width = 1 + max(lengths)
        return lengths, np.array([leg + [self._links] * (width - len(leg)) for leg in legs])

    def _find_needs(self, demand: Demand) -> list[tuple[Array, Array]]:
        """Return, for each function, the demand's load and the overhead of a new instance. Both are (resources,)."""
        problem = self._choices.problem
        service = problem.service_of[demand.id]
        needs = []
        for function, gain in zip(problem.chain(service), problem.gains(service).intakes, strict=True):
            load = np.array([function.load.get(name, 0.0) for name in problem.resources], float)
            overhead = np.array([function.overhead.get(name, 0.0) for name in problem.resources])
            needs.append((gain * demand.rate * load, overhead))
        return needs

    def _size_of(self, demand: Demand) -> Array:
        """Return the share of the servers that a demand takes, with new instances for all its functions."""
        total = np.zeros_like(self._total_capacity)
        for load, overhead in self._needs[demand.id]:
            total += load + overhead
        return self._share_of_servers(total)

    def _share_of_servers(self, amounts: Array) -> Array:
        """Return the share of all limited servers that (..., resources) take, of the resource they take most of."""
        return (amounts / self._total_capacity).max(axis=-1, initial=0.0)


def _shares_of_largest(values: Array) -> Array:
    return values / (values.max(initial=0.0) or 1.0)
