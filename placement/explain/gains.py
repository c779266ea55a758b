"""What a step gains where no rule or limit demands it: the load that it relieves, or the cost that it saves."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from placement.explain.evidence import Evidence, PlanEvaluation
from placement.explain.risks import NOTABLE_CHANCE, Risk, name_of
from placement.explain.step_text import short_function_name
from placement.model.actions import Action, Routes, Verb, carrying_routes, moves
from placement.model.checker import pool_can_run
from placement.model.core_rules import pool_name
from placement.model.footprint import instance_footprint, pool_footprint, route_footprint
from placement.model.limit import SLACK
from placement.model.plan import Instance, Plan
from placement.model.problem import Problem
from placement.model.usage import Usage, measure
from placement.planning.operating_cost import servers_of
from placement.wording import bit_rate, money, number, percent

_VISIBLE = 0.005  # of a capacity: a smaller change of load is lost in rounding
_CROWDED = 0.5  # of a capacity: below it, no room need be made


class _Peak(NamedTuple):
    """The highest share of a capacity that is in use, and when that is, as in "at 20:00"."""

    share: float = 0.0
    when: str = "at the rates planned for"


def shares_by_place(problem: Problem, usage: Usage) -> dict[str, float]:
    """Return the share in use of each link, server and pool, by names such as "link a>b" and "pool upf at b".

    Args:
        problem: The problem that the plan answers.
        usage: The plan's loads.
    """
    links = {f"link {source}>{target}": share for (source, target), share in usage.link_share.items()}
    servers = {f"server {name}": share for name, share in usage.server_fullness.items()}
    pools = {f"pool {pool_name(pool, problem.site_pools)}": share for pool, share in usage.pool_share.items()}
    return links | servers | pools


@dataclass(frozen=True)
class Gains:
    """Puts figures on the steps of one change list. A place is a link, server or pool, as `shares_by_place` names it.

    Attributes:
        problem: The problem that the new plan answers.
        current_plan: What runs now.
        plan: The new plan.
        actions: The whole change list.
        current_usage: The loads of the current plan if it is left alone.
        evidence: Gives each load its time, and each saving its sum. Without it, loads are at the problem's rates.
    """

    problem: Problem
    current_plan: Plan
    plan: Plan
    actions: Sequence[Action]
    current_usage: Usage
    evidence: Evidence | None

    def overload(self, place: str) -> str | None:
        """Say how full a place would be if nothing changed, or return None if that much is allowed."""
        fill = self.problem.rules.fill
        planned_for = self._current_shares.get(place, 0.0)
        name = place.replace("pool ", "the pool of ", 1) if place.startswith("pool ") else place
        peak = self._peaks_before.get(place, _Peak())
        if self.evidence and peak.share > fill + SLACK:
            share = peak.share
            text = f"{name} would be at {percent(share)} {peak.when}"
        elif planned_for > fill + SLACK:
            share = planned_for
            text = f"{name} would be at {percent(share)}"
            if self.evidence:
                text += f" at the rates planned for, and is busiest {peak.when}"
        else:
            return None
        return text if share > 1 + SLACK else f"{text}, above fill {fill:g}"

    def relief(self, places: Iterable[str]) -> str | None:
        """Say which of these places the plan relieves of most risk, or else of the highest load. None if of neither."""
        places = list(places)
        if safer := self._lower_risk(places):
            return safer
        before = self._peaks_before
        after = {place: self._peaks_after.get(place, _Peak()).share for place in places if place in before}
        relieved = [place for place in after if before[place].share > after[place] + _VISIBLE]
        if not relieved:
            return None
        place = max(relieved, key=before.__getitem__)
        share, when = before[place]
        return f"relieves {place}, whose peak load falls from {percent(share)} {when} to {percent(after[place])}"

    def of_reroute(self, demand: str, routes: Routes) -> str:
        """Say what is gained by putting a demand that is served now on these routes."""
        old_routes = self.current_plan.routes_of[demand]
        left = self._places_left(old_routes, routes)
        reason = (
            self._allows_stop(old_routes, routes, left)
            or self._lower_risk(left)
            or self._shorter_path(old_routes, routes)
            or self._makes_room(left)
            or self.relief(left)
        )
        rate = bit_rate(self.problem.demand[demand].rate)
        return reason or f"its {rate} change route with the other steps, and no gain was found in this one alone"

    def of_further_instance(self, instance: Instance) -> str:
        """Say what one more instance of a function carries, and which of the others' servers that relieves."""
        text = f"a further instance, to carry {bit_rate(self._usage.instance_rate.get(instance, 0.0))}"
        servers = [f"server {server}" for server in self.current_plan.hosts[instance.slot]]
        reason = next(filter(None, map(self.overload, servers)), None) or self.relief(servers)
        return f"{text}: {reason}" if reason else text

    def of_stop(self, stop: Action) -> str:
        """Say from when a service's own instance is idle, and what stopping it saves."""
        last_user = self._last_step_off.get(_instance_of(stop))
        idle = f"it carries nothing after step {last_user}" if last_user else "it carries nothing"
        return f"{idle}, and stopping it {self.saving(stop)}"

    def saving(self, stop: Action) -> str:
        """Say what an instance without a successor no longer costs once it is stopped, or else what room it leaves."""
        if self.evidence is None:
            return self.room(stop)
        costs = self.evidence.costs
        server = self.problem.network.server[stop.server or ""]
        is_replica = not stop.instance and _instance_of(stop).slot in self.plan.hosts
        fixed_cost = server.fixed_cost if self._last_stop_on.get(server.id) == stop.step else 0.0

        hourly = sum(server.price.get(resource, 0.0) * amount for resource, amount in self._freed(stop).items())
        hourly += is_replica * costs.replica_hour + server.cloud * costs.cloud_hour + fixed_cost
        if not hourly:
            return self.room(stop)
        text = f"saves {self.over_the_hours(hourly * self.evidence.hours)}"
        return f"{text}, with server {server.id} switched off" if fixed_cost else text

    def room(self, stop: Action) -> str:
        """Say what stopping an instance frees on its server."""
        if self._last_stop_on.get(stop.server) == stop.step:
            return f"empties server {stop.server}"
        room = ", ".join(f"{number(amount)} {resource}" for resource, amount in self._freed(stop).items())
        return f"frees {room or 'its place'} on server {stop.server}"

    def _freed(self, stop: Action) -> dict[str, float]:
        """Return what an instance takes of each resource whatever it carries."""
        if stop.instance:
            footprint = pool_footprint(self.problem, (stop.function or "", stop.server or ""))
        else:
            footprint = instance_footprint(self.problem, _instance_of(stop))
        return {resource: amount for (_, _, resource), amount in footprint if amount}

    def over_the_hours(self, amount: float) -> str:
        """Write a sum with the hours that the evidence counts it over."""
        assert self.evidence is not None
        return f"{money(amount, self.evidence.costs.currency)} over {self.evidence.hours:g} hours"

    def _lower_risk(self, places: Sequence[str]) -> str | None:
        """Name the place among these whose chance of overload falls most, if any falls notably."""
        after = {place: self._risks_after[place].chance if place in self._risks_after else 0.0 for place in places}
        falls = {
            place: self._risks_before[place].chance - after[place] for place in places if place in self._risks_before
        }
        place = max(falls, key=falls.__getitem__, default=None)
        if place is None or falls[place] < NOTABLE_CHANCE:
            return None
        risk = self._risks_before[place]
        before = self._peaks_before[place]
        peak = self._peaks_after.get(place, _Peak())
        return (
            f"relieves {place}, whose chance of overload falls from {percent(risk.chance, 1)} {risk.when} "
            f"to {percent(after[place], 1)}; its peak load goes from {percent(before.share)} to {percent(peak.share)}"
        )

    def _allows_stop(self, old_routes: Routes, routes: Routes, left: Sequence[str]) -> str | None:
        """Name an instance that the demand leaves and that is then stopped, with what that saves."""
        kept = {instance for route in routes for instance in route.instances}
        stops = []
        for route in old_routes:
            stops += [self._stops[one] for one in route.instances if one in self._stops and one not in kept]
        stops += [self._pool_stops[place] for place in left if place in self._pool_stops]
        if not stops:
            return None
        stop = stops[0]
        return f"lets step {stop.step} stop {short_function_name(stop)} on {stop.server}, which {self.saving(stop)}"

    def _shorter_path(self, old_routes: Routes, routes: Routes) -> str | None:
        """Say how much less delay the new routes' links have, or how many fewer they are."""
        links = self.problem.network.link
        delays = []
        lengths = []
        for own in (old_routes, routes):
            delays.append(sum(route.share * links[hop].delay for route in own for hop in route.hops))
            lengths.append(sum(route.share * len(list(route.hops)) for route in own))
        if number(delays[1]) != number(delays[0]) and delays[1] < delays[0]:
            return f"shortens its path from {number(delays[0])} ms to {number(delays[1])} ms"
        if lengths[1] < lengths[0] - SLACK:
            return f"shortens its path from {number(lengths[0])} links to {number(lengths[1])}"
        return None

    def _makes_room(self, places: Sequence[str]) -> str | None:
        """Name the fullest of these places that a step brings traffic to, if it is then crowded."""
        crowded = [place for place in places if self._peaks_after.get(place, _Peak()).share > _CROWDED]
        wanted = [place for place in crowded if place in self._arrivals]
        if not wanted:
            return None
        place = max(wanted, key=self._peaks_after.__getitem__)
        share, when = self._peaks_after[place]
        step = self._arrivals[place]
        return f"makes room on {place} for the traffic of step {step}, with which it is at {percent(share)} {when}"

    def _places_left(self, old_routes: Routes, routes: Routes) -> list[str]:
        """List the places that carry less of a demand on its new routes than on its old ones."""
        fall: dict[str, float] = defaultdict(float)
        for sign, own in ((1, old_routes), (-1, routes)):
            for route in own:
                for row, amount in route_footprint(self.problem, route):
                    fall[f"{row[0]} {name_of(row, self.problem.site_pools)}"] += sign * amount
        return [place for place, amount in fall.items() if amount > SLACK * _VISIBLE]

    @cached_property
    def _arrivals(self) -> dict[str, int]:
        """The last step that brings traffic to each place."""
        arrivals: dict[str, int] = {}
        for action in self.actions:
            if action.demand is not None and not action.temporary:
                old_routes = carrying_routes(self.problem, self.current_plan.routes_of.get(action.demand, ()))
                arrivals |= dict.fromkeys(self._places_left(action.new_routes, old_routes), action.step)
        return arrivals

    @cached_property
    def _stops(self) -> dict[Instance, Action]:
        """The step that stops each of the services' own instances that has no successor."""
        moved = {instance._replace(server=old) for instance, old in moves(self.current_plan, self.plan).items()}
        stops = {_instance_of(action): action for action in self._all_stops if not action.instance}
        return {one: stop for one, stop in stops.items() if one not in moved and one not in self.plan.instances}

    @cached_property
    def _pool_stops(self) -> dict[str, Action]:
        """A step that stops an instance of each pool that shrinks."""
        growth = Counter[str]()
        stops = {}
        for action in self.actions:
            function = action.function or ""
            server = action.server or ""
            if action.instance and pool_can_run(self.problem, (function, server)):
                pool = function, self.problem.pool_host(function, server)
                place = f"pool {pool_name(pool, self.problem.site_pools)}"
                growth[place] += -1 if action.action is Verb.STOP else 1
                if action.action is Verb.STOP:
                    stops[place] = action
        return {place: stop for place, stop in stops.items() if growth[place] < 0}

    @cached_property
    def _all_stops(self) -> list[Action]:
        servers = self.problem.network.server
        return [action for action in self.actions if action.action is Verb.STOP and action.server in servers]

    @cached_property
    def _last_stop_on(self) -> dict[str | None, int]:
        """The step that leaves each server empty."""
        in_use = set(servers_of(self.plan))
        return {stop.server: stop.step for stop in self._all_stops if stop.server not in in_use}

    @cached_property
    def _last_step_off(self) -> dict[Instance, int]:
        """The last step that takes a demand off each instance."""
        routes = dict(self.current_plan.routes_of)
        steps: dict[Instance, int] = {}
        for action in self.actions:
            if action.demand is not None:
                kept = {instance for route in action.new_routes for instance in route.instances}
                for route in routes.get(action.demand, ()):
                    steps |= dict.fromkeys(set(route.instances) - kept, action.step)
                routes[action.demand] = action.new_routes
        return steps

    @cached_property
    def _usage(self) -> Usage:
        return measure(self.problem, self.plan)

    @cached_property
    def _current_shares(self) -> dict[str, float]:
        return shares_by_place(self.problem, self.current_usage)

    @cached_property
    def _risks_before(self) -> dict[str, Risk]:
        return _by_place(self.evidence.unchanged if self.evidence else None)

    @cached_property
    def _risks_after(self) -> dict[str, Risk]:
        return _by_place(self.evidence.plan if self.evidence else None)

    @cached_property
    def _peaks_before(self) -> dict[str, _Peak]:
        return self._peaks(self._risks_before, self.current_usage)

    @cached_property
    def _peaks_after(self) -> dict[str, _Peak]:
        return self._peaks(self._risks_after, self._usage)

    def _peaks(self, risks: dict[str, Risk], usage: Usage) -> dict[str, _Peak]:
        """Return each limited place's load in its busiest step, or without evidence at the problem's rates."""
        if self.evidence is None:
            return {place: _Peak(share) for place, share in shares_by_place(self.problem, usage).items() if share}
        return {place: _Peak(risk.peak.median, risk.peak_when) for place, risk in risks.items()}


def _by_place(evaluation: PlanEvaluation | None) -> dict[str, Risk]:
    return {risk.place: risk for risk in evaluation.risks} if evaluation else {}


def _instance_of(action: Action) -> Instance:
    return Instance(action.service, action.position or 0, action.server or "")
