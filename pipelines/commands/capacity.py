"""Load the infrastructure and today's traffic, plan its capacity, and record the answers."""

from pathlib import Path

from forecasting import describe_findings
from pipelines import terminal
from pipelines.commands.failures import record_failures, record_what_ifs
from pipelines.inputs.growth import load_todays_traffic
from pipelines.inputs.situation import load_situation
from pipelines.reports.capacity import show, write_page
from pipelines.reports.findings import show_findings
from pipelines.runs import tables
from pipelines.runs.tracking import Results, tracked
from pipelines.settings.capacity import CapacitySettings
from placement import CapacityPlan, Plan, Problem, plan_capacity, write_fallbacks, write_plan, write_problem


def run(settings: CapacitySettings) -> Results:
    """Run the `capacity` command, and return where its results are."""
    seed = settings.run.seed
    with tracked(settings.run) as record:
        situation = load_situation(settings.sources, seed, record)
        show_findings(situation.findings)
        traffic = load_todays_traffic(situation, settings.plan_for)
        assumptions = [*traffic.notices, *situation.assumptions]
        terminal.notices(assumptions)

        result = plan_capacity(
            situation.expected.infrastructure if situation.expected else situation.present,
            settings.growth,
            settings.offers,
            rates=traffic.rates,
            current=situation.current_plan,
            outlook=traffic.outlook,
            growth_doubt=settings.growth_doubt,
            today=traffic.today,
            scale=settings.scale,
            until=settings.until,
            lead_time=settings.lead_time,
            currency=settings.currency,
            what_if=settings.what_if or (),
            failures=settings.failures,
            effort=settings.effort,
            time_limit=settings.time_limit,
            seed=seed,
            jobs=settings.jobs or 1,
            progress=terminal.many_searches,
        )

        _write_files(result, situation.current_plan, record.folder)
        record.metrics = result.metrics
        sections = []
        if result.what_ifs:
            sections += record_what_ifs(record, result.what_ifs)
        if result.failures:
            sections += record_failures(record, result.failures)
        write_page(
            result,
            sections,
            [*describe_findings(situation.findings), *result.notices, *assumptions],
            record.folder / "report.html",
        )
        show(result, sections)
    return record.results


def _write_files(result: CapacityPlan, current: Plan | None, folder: Path) -> None:
    """Write the tables, the enlarged infrastructure, and the problem and plan that prove each answer."""
    proofs = {folder: result.headroom.with_moves, folder / "kept": result.headroom.as_placed}
    for place, headroom in proofs.items():
        if headroom and headroom.plan:
            _write_proof(result.problem_at(headroom.scale), headroom.plan, place)
    if current is not None:
        write_plan(current, folder / "previous.json")

    if result.purchase.plan:
        _write_proof(result.target_problem, result.purchase.plan, folder / "target")
        if result.offers:
            result.write_enlarged_network(folder)
    if result.with_split and result.with_split.purchase.plan:
        _write_proof(result.with_split.problem, result.with_split.purchase.plan, folder / "split")

    tables.write_for_spreadsheets(result.headroom_frame(), folder / "room.csv")
    tables.write_for_spreadsheets(result.runway_frame(), folder / "runway.csv")
    tables.write_for_spreadsheets(result.purchase_frame(), folder / "purchases.csv")
    tables.write_for_spreadsheets(result.switch_off_frame(), folder / "switch_off.csv")


def _write_proof(problem: Problem, plan: Plan, folder: Path) -> None:
    """Write a problem and a plan for it, so that anyone can run the checker on them."""
    folder.mkdir(exist_ok=True)
    write_problem(problem, folder / "problem.json")
    write_plan(plan, folder / "plan.json")
    if plan.fallbacks or problem.rules.survive:
        write_fallbacks(plan, folder / "fallbacks.json")
