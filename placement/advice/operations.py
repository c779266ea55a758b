"""The calendar and the electricity in some advice: what runs in each step, and what that says in words."""

from typing import TYPE_CHECKING

import pandas as pd

from placement.model.plan import Plan
from placement.model.schedule import counts_frame, plan_in_step
from placement.model.sleep import check_sleep
from placement.planning.loads import CapacityRows
from placement.planning.operations.power import EnergyUse, in_use_until, measure_energy
from placement.planning.planner import Planner
from placement.scheduling.timetable import Timetable
from placement.wording import all_of, count, describe_energy

if TYPE_CHECKING:
    from placement.advice.advice import Advice

_NOTABLE_GAP = pd.Timedelta(hours=12)  # between the end of the forecast and the next window


def plans_by_step(advice: "Advice") -> list[Plan]:
    """Return what runs in each step until the next plan."""
    steps = range(advice.peak.rates.shape[1] if advice.peak else 0)
    changeover = advice.changeover
    if advice.schedule:
        return [advice.schedule.plan_at(step, advice.plan) for step in steps]
    if advice.stages:
        return [plan_in_step(advice.stages, step, advice.plan) for step in steps]
    return [changeover.before if changeover and step < changeover.first else advice.plan for step in steps]


def clears_for_maintenance(advice: "Advice") -> bool:
    """Say whether the plan takes a service's own instance off a server that has maintenance in the hours ahead."""
    if advice.peak is None or advice.evidence is None:
        return False
    start = pd.Timestamp(advice.peak.start)
    coming = advice.peak.infrastructure.calendar.drains(start, start + pd.Timedelta(hours=advice.evidence.hours))
    left = {instance.server for instance in set(advice.previous.instances) - set(advice.plan.instances)}
    return any(work.server in left for work in coming)


def counts_by_step(advice: "Advice") -> pd.DataFrame | None:
    """Tabulate the pooled instances of a schedule, or of a plan whose pools scale only in its change window."""
    if advice.schedule:
        return advice.schedule.to_frame(advice.problem)
    peak = advice.peak
    if not (peak and advice.plan.pooled and peak.infrastructure.calendar.scaling_needs_window):
        return None
    sizes = [plan.pool_sizes for plan in plans_by_step(advice)]
    return counts_frame(advice.problem.network, [peak.time_of(step) for step in range(len(sizes))], sizes)


def energy_of(advice: "Advice") -> EnergyUse | None:
    """Work out the sleep times and the electricity until the next plan. None without a forecast, or without watts."""
    peak = advice.peak
    if peak is None or not any(server.full_watts for server in peak.infrastructure.network.servers):
        return None
    problem = peak.problem
    running = advice.previous
    if advice.schedule:
        running = running.with_pool_sizes({state.site: 1 for state in advice.schedule.underway})
    drained = in_use_until(problem, running, peak.start)
    leaving = dict(drained)

    # A server that only the change list uses, or that it leaves late in a window, is awake until its last step.
    for action in advice.actions:
        if action.not_before and (action.temporary or not (advice.schedule and action.instance)):
            taken = action.at_latest if advice.changeover and action.at_latest else action.not_before
            for server in filter(None, (action.server, action.from_server)):
                if server in drained or action.temporary:
                    drain_time = drained.get(server, peak.start) - peak.start
                    leaving[server] = max(leaving.get(server, taken), taken + drain_time)

    electricity = peak.infrastructure.electricity
    rows = CapacityRows(problem)
    plans = plans_by_step(advice)
    energy = measure_energy(rows, electricity, plans, peak.rates, peak.start, peak.step, leaving)
    violations = check_sleep(problem, plans, peak.start, peak.step, energy.sleeps if energy else ())
    assert not violations, f"The sleep times do not pass the checker: {violations[0]}."
    return energy


def describe_electricity(advice: "Advice") -> str:
    """Give the kWh, money and CO2 beside always-on, and count the servers that can sleep. It is empty without watts."""
    energy = advice.energy
    if energy is None:
        return ""
    start = energy.by_step.index[0]
    sleepers = {sleep.server for sleep in energy.sleeps if sleep.wake_at is None or sleep.wake_at > start}
    opening = f"With {count(len(sleepers), 'server')} asleep for a time," if sleepers else "No server can sleep, and"
    return f"{opening} the servers use {describe_energy(energy.totals, advice.currency)}."


def describe_window(advice: "Advice") -> str:
    """Say when to move and reroute. It is empty if nothing waits for a change window or a new pool."""
    if advice.changeover is None or advice.peak is None:
        return ""
    calendar = advice.peak.infrastructure.calendar
    opens, closes = map(calendar.local, advice.changeover.window)
    zone = f" ({calendar.timezone or 'UTC'})" if advice.peak.start.tzinfo else ""
    if advice.changeover.awaits_pools:
        return f"Keep the current routes until {opens:%a %H:%M}{zone}, when the new pools are ready."
    if not calendar.windows:
        return ""
    return f"Move and reroute in the change window, from {opens:%a %H:%M} to {closes:%a %H:%M}{zone}."


def operations_notices(planner: Planner, timetable: Timetable | None, start: pd.Timestamp, horizon: int) -> list[str]:
    """Tell the user what the calendar asks of a plan, and what had to be assumed for it and for the electricity."""
    infrastructure = planner.infrastructure
    end = start + horizon * pd.Timedelta(hours=planner.step_hours)
    notices = infrastructure.notices_for(start, end)
    if timetable is None:
        return notices

    if timetable.maintenance:
        works = [f"{work.server} from {work.start:%a %H:%M} to {work.end:%a %H:%M}" for work in timetable.maintenance]
        notices.append(f"This plan has to allow for the maintenance of {all_of(works)} (calendar.maintenance_file).")
    if not timetable.openings:
        opens = timetable.holds_until
        notices.append(f"No change window opens before the next plan, so moves and reroutes wait for {opens:%a %H:%M}.")
    elif timetable.holds_until - end > _NOTABLE_GAP:
        notices.append(
            f"The routes must hold until the window at {timetable.holds_until:%a %H:%M}. Past the forecast, earlier "
            f"traffic of the same hours stands in for it. To forecast them, use horizon={timetable.steps_to_hold} "
            f"period={planner.period}."
        )
    if infrastructure.calendar.scaling_needs_window and infrastructure.problem().pools:
        notices.append(
            "Pools scale once, by the change list, and then hold their counts (calendar.scaling_needs_window). "
            "An autoscaler in the cluster keeps no window."
        )
    return notices
