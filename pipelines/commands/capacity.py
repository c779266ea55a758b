"""Load the infrastructure and its growth; find the room, the runway and the purchase; try the cases; record."""

from math import inf
from pathlib import Path

from pipelines import terminal
from pipelines.commands.failures import sweep_failures, try_cases
from pipelines.errors import CommandError
from pipelines.inputs.growth import GrowthForecast, load_prospect
from pipelines.inputs.situation import load_situation
from pipelines.reports.capacity import show, write_page
from pipelines.reports.capacity_answers import in_words
from pipelines.reports.capacity_findings import Findings, Target
from pipelines.reports.page import count
from pipelines.runs import tables
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.capacity import CapacitySettings
from placement import Plan, Problem, refuse_conflicts, write_fallbacks, write_plan, write_problem
from placement.capacity.answers import find_rooms, plan_purchases
from placement.capacity.items import enlarged
from placement.capacity.offers import read_offers
from placement.capacity.room import without_cloud
from placement.capacity.runway import YEAR, runway
from placement.capacity.study import CapacityStudy
from placement.capacity.what_if import read_cases
from placement.networks.equipment import without_assumed_cloud
from placement.networks.own_form import write_network
from placement.networks.servers import write_servers


def run(settings: CapacitySettings) -> Results:
    seed = settings.run.seed
    jobs = settings.jobs or 1
    with tracked(settings.run) as record:
        situation = load_situation(settings.sources, seed, record)
        prospect = load_prospect(settings, situation)
        problem = prospect.problem
        growth = prospect.growth
        elastic = bool(situation.expected and situation.expected.infrastructure.catalogue.elastic)
        study = CapacityStudy(problem, situation.current_plan, elastic, settings.effort, settings.time_limit, seed)
        offers, about_offers = read_offers(settings.offers, problem) if settings.offers else ((), ())
        cases = read_cases(settings.what_if, problem) if settings.what_if else []
        target = _target(settings, prospect, study)
        refuse_conflicts(problem, situation.current_plan)
        terminal.notices(assumptions := [*prospect.notices, *situation.assumptions, *about_offers])

        with terminal.many_searches(f"Finding the room for {count(len(problem.demand), 'demand')}"):
            rooms = find_rooms(study)
        lasts = None
        if growth:
            with terminal.many_searches("Finding the runway"):
                # Where a cloud takes any growth, what is worth knowing is when it is first needed.
                if rooms.own and rooms.moved.scale == inf:
                    lasts = runway(without_cloud(study), growth, [rooms.own.plan])
                else:
                    lasts = runway(study, growth, [rooms.moved.plan])
        with terminal.many_searches("Finding what to buy" if offers else "Finding what can be switched off"):
            shopping = plan_purchases(study, rooms, offers, target.rates, growth)
        findings = Findings(
            prospect.today, growth, study, rooms, lasts, target, shopping, bool(offers), settings.lead_time
        )

        _write(record, findings)
        more = try_cases(record, cases, rooms.today, jobs, seed) if cases else []
        more += sweep_failures(record, problem, rooms.today, jobs, seed) if settings.failures else []
        write_page(findings, more, [*findings.notices, *assumptions], record.folder / "report.html")
        show(findings, more)
    return record.results


def _target(settings: CapacitySettings, prospect: GrowthForecast, study: CapacityStudy) -> Target:
    """The rates to buy for. To last until a date, they are those at the high end of the range."""
    growth = prospect.growth
    until = settings.until
    if settings.scale is not None:
        return Target(study.rates * settings.scale, f"{settings.scale:g} times today's traffic", asked=True)
    if until is None and not (settings.offers and growth):
        return Target(study.rates, "today's traffic", asked=settings.offers is not None)
    if growth is None:
        raise CommandError("until needs to know how traffic grows. Add growth=0.3 for 30% a year, or give scale.")
    day = min(round(YEAR), growth.last_day) if until is None else (until - prospect.today).days
    if not 0 <= day <= growth.last_day:
        raise CommandError(
            f"until={until} lies outside the forecast, from {prospect.today} to {prospect.date_of(growth.last_day)}. "
            "Choose a date in it, or train with more outlook.months."
        )
    return Target(growth.path(growth.high)(day), f"the traffic until {in_words(prospect.date_of(day))}", asked=True)


def _write(record: Run, findings: Findings) -> None:
    folder = record.folder
    study = findings.study
    rooms = findings.rooms
    purchase = findings.shopping.purchase
    for place, room in ((folder, rooms.moved), (folder / "kept", rooms.kept)):
        if room and room.plan:
            _write_proof(place, study.at(study.rates * min(room.scale, 1e6)), room.plan)
    if study.previous is not None:
        write_plan(study.previous, folder / "previous.json")
    if purchase.plan:
        bought = enlarged(study.at(findings.target.rates), purchase.items)
        _write_proof(folder / "target", bought, purchase.plan)
        if findings.has_offers:
            write_servers(without_assumed_cloud(bought.network).servers, folder / "servers.csv")
        if any(item.hops for item in purchase.items):
            write_network(without_assumed_cloud(bought.network), folder / "network.json")
    for name, table in findings.tables.items():
        tables.write_for_spreadsheets(table, folder / name)
    record.metrics = findings.metrics


def _write_proof(folder: Path, problem: Problem, plan: Plan) -> None:
    folder.mkdir(exist_ok=True)
    write_problem(problem, folder / "problem.json")
    write_plan(plan, folder / "plan.json")
    if plan.fallbacks or problem.rules.survive:
        write_fallbacks(plan, folder / "fallbacks.json")
