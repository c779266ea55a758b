"""The `place` command: load the infrastructure, its forecast and the current plan; plan; explain; export; record."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from forecasting import FindingKind, ForecastError
from pipelines import terminal
from pipelines.commands.export import Exported, export_advice, starting_from_checkout, with_whole_pods
from pipelines.commands.failures import sweep_failures
from pipelines.inputs.current_plan import ROUTES, RUNNING, STATE
from pipelines.inputs.links import load_signals
from pipelines.inputs.missing import write_missing
from pipelines.inputs.situation import PLANNED_FOR, ExpectedDemands, Situation, load_situation
from pipelines.inputs.solver import LEARNED, load_solver, with_measurements
from pipelines.inputs.turned_down import TURNED_DOWN, load_turned_down
from pipelines.reports.findings import show_findings
from pipelines.reports.place.report import PlaceReport
from pipelines.reports.place.schedule import SCHEDULE
from pipelines.reports.pull_request import SUMMARY, summary
from pipelines.reports.reliability import signal_section
from pipelines.runs import tables
from pipelines.runs.folder import digest_of
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.place import PlaceSettings
from placement import (
    Advice,
    Costs,
    ForbiddenSteps,
    Keeping,
    LearningSolver,
    Plan,
    PricedSolver,
    Problem,
    Solver,
    Stop,
    Verdict,
    add_evidence,
    first_placement,
    judge,
    limit_steps,
    recommend,
    recommend_for_problem,
    write_actions,
    write_fallbacks,
    write_plan,
    write_problem,
    write_routes,
    write_running,
)
from placement.wording import bit_rate, count

_Forbidden = tuple[ForbiddenSteps, ...]

_PAYBACK_HOURS = 24  # as for the default policy and for the evidence
_FAR_ABOVE = 10  # times the forecast


@dataclass(frozen=True, slots=True)
class Placed:
    """A recorded plan, with the verdict on it and its export."""

    results: Results
    advice: Advice
    verdict: Verdict
    exported: Exported

    def update_checkout(self) -> None:
        """Bring the user's checkout up to date, if there is one. Call it once the results are safe."""
        if self.exported.update and self.advice.lacks_demands:
            terminal.warn("The checkout is left as it is, since nothing says how much traffic the missing series have.")
        elif self.exported.update:
            self.exported.update.apply()


def run(settings: PlaceSettings) -> Results:
    """Plan where functions run, record the plan with its change list and its page, and update the checkout."""
    placed = make_plan(settings)
    placed.update_checkout()
    return placed.results


def make_plan(settings: PlaceSettings, parent: Run | None = None, state_folder: Path | None = None) -> Placed:
    """Do all of `place` but update the checkout. `parent` and `state_folder` are those of a `daily` run."""
    settings = starting_from_checkout(settings)
    seed = settings.run.seed
    with tracked(settings.run, parent) as record:
        situation = load_situation(settings.sources, seed, record, keeps_missing=True)
        write_missing(situation.findings, record.folder)
        # A daily run has shown those of its own traffic already.
        show_findings([found for found in situation.findings if not parent or found.kind is FindingKind.UNFORECAST])
        turned_down = load_turned_down(settings.turn_down, situation, state_folder)
        situation = replace(situation, assumptions=(*turned_down.notices, *situation.assumptions))
        if turned_down.ends:
            turned_down.save(record.folder / TURNED_DOWN)
        needs = settings.export.exporter.pod_needs(situation.present) if settings.export else None
        if needs:
            situation = with_whole_pods(needs, situation)

        network = situation.present.network
        solver = with_measurements(load_solver(settings.solver, situation.state), settings.solver, network)
        forecast = situation.expected.forecast if situation.expected else None
        signals = load_signals(settings.links, network, forecast, seed)
        network, solver = signals.apply(network, solver)
        assumptions = [*situation.assumptions, *signals.notices]
        notes = situation.assumptions if signals.use == "draw" else assumptions  # What is only drawn is for the page.

        try:
            advice = _advise(
                settings, situation.with_network(network), solver, (*turned_down.forbidden, *situation.held)
            )
        except BaseException:
            terminal.notices(notes)  # They follow the result, but may also explain why there is none.
            raise
        write_plan(advice.plan, record.folder / "plan.json")
        write_problem(needs.off_problem(advice.problem) if needs else advice.problem, record.folder / "problem.json")
        exported = export_advice(settings.export, advice, situation.origin, record) if settings.export else Exported()
        had_plan = situation.current_plan is not None
        verdict = judge(
            advice,
            max_chance=settings.max_chance,
            changed_files=exported.changed_files,
            had_plan=had_plan,
            now=datetime.now(UTC),
        )

        report = PlaceReport(advice, verdict, settings.solver.name, settings.policy_name)
        _write_results(record, report)
        (record.folder / SUMMARY).write_text(summary(advice, verdict, exported.export), encoding="utf-8")
        record.metrics["had_plan"] = int(had_plan)
        record.metrics["exit_status"] = verdict.outcome.exit_status if settings.exit_status else 0
        if exported.export:
            record.metrics["changed_files"] = exported.changed_files

        sections = []
        if signals.signals:
            sections.append(signal_section(network, signals.signals, settings.links.window, signals.measured))
        failures = sweep_failures(record, advice, seed) if settings.failures else []
        report.write_page(record.folder / "report.html", [*advice.notices, *assumptions], [*sections, *failures])
        report.show()
        if failures:
            terminal.say(failures[0].text)
        terminal.notices([*advice.notices, *notes])
        exported.show()
    return Placed(record.results, advice, verdict, exported)


def _advise(settings: PlaceSettings, situation: Situation, solver: Solver, forbidden: _Forbidden) -> Advice:
    """Make the plan: by a policy, for one rate for each demand of a forecast, or for a problem file."""
    expected = situation.expected
    current = situation.current_plan
    stop = settings.solver.stop
    if current is None and expected:
        with terminal.stage("Making a first placement to start from"):
            present = _with_objective(settings, situation.present)
            current, stop = first_placement(present, solver, stop, settings.run.seed)
        # That placement runs nowhere, so no change to it has to wait.
        calendar = replace(expected.infrastructure.calendar, windows=(), scaling_needs_window=False)
        expected = replace(expected, infrastructure=replace(expected.infrastructure, calendar=calendar))

    method = settings.policy_name or settings.solver.name
    with terminal.stage(f"Placing {count(len(situation.present.demand), 'demand')} with {method}"):
        if expected is None:
            advice = _solve(settings, situation.present, current, solver, stop, forbidden=forbidden)
        elif settings.policy:
            advice = recommend(
                expected.infrastructure,
                expected.forecast.scenarios(),
                current=current,
                policy=settings.policy,
                costs=settings.costs,
                solver=solver,
                stop=stop,
                period=settings.period,
                moves=settings.moves,
                state=situation.state,
                autoscaler=settings.autoscaler_on(situation.present),
                forbidden=forbidden,
                seed=settings.run.seed,
            )
        else:
            advice = _solve_for_rates(settings, expected, current, solver, stop, forbidden)
    return advice


def _solve_for_rates(
    settings: PlaceSettings,
    expected: ExpectedDemands,
    current: Plan | None,
    solver: Solver,
    stop: Stop,
    forbidden: _Forbidden,
) -> Advice:
    """Plan for the rates that `plan_for` chooses, and add the evidence if scenarios can be had."""
    plan_for = settings.plan_for or "upper"
    problem = expected.planned_for(plan_for)
    rates = expected.rates[plan_for]
    if rates.sum() > _FAR_ABOVE * expected.rates["mean"].sum():
        terminal.warn(
            f"The plan is for over {_FAR_ABOVE} times the forecast, most of all for {rates.idxmax()}. "
            "Check that series, or use plan_for=mean."
        )

    how = f"Planned for {PLANNED_FOR[plan_for]}: {bit_rate(rates.sum())} in all (plan_for)."
    if _weighs_by_costs(settings, problem, solver):
        solver = PricedSolver(solver, settings.costs, _PAYBACK_HOURS)
        how += f" Plans were weighed by your costs over {_PAYBACK_HOURS} hours."
    if expected.infrastructure.calendar:
        terminal.warn("Only a policy keeps change windows and maintenance. This plan does not: give policy=lookahead.")
    advice = _solve(settings, problem, current, solver, stop, expected.rates["mean"].to_dict())
    advice = replace(advice, notices=(how, *advice.notices))
    if forbidden or expected.infrastructure.rules.max_steps is not None:
        scenarios = expected.forecast.scenarios()
        priced = solver.priced(advice.problem) if isinstance(solver, PricedSolver) else None
        advice = limit_steps(
            advice, expected.infrastructure, scenarios, forbidden=forbidden, period=settings.period, priced=priced
        )
    try:
        scenarios = expected.forecast.scenarios()
        return add_evidence(advice, expected.infrastructure, scenarios, costs=settings.costs, period=settings.period)
    except ForecastError as error:
        return replace(advice, notices=(*advice.notices, f"Expected costs and chances are left out. {error}"))


def _weighs_by_costs(settings: PlaceSettings, problem: Problem, solver: Solver) -> bool:
    """Say whether the user has given prices, and no weights. Otherwise one rate a demand is planned by the weights."""
    own_costs = replace(settings.costs, currency=None) != Costs()
    own_moves = any(function.move_cost is not None for function in problem.functions)
    return (own_costs or own_moves) and not settings.weights and not isinstance(solver, LearningSolver)


def _solve(
    settings: PlaceSettings,
    problem: Problem,
    current: Plan | None,
    solver: Solver,
    stop: Stop,
    peaks: Mapping[str, float] | None = None,
    forbidden: _Forbidden = (),
) -> Advice:
    """Solve one problem as the settings ask. Its rules give way to the forecast's `peaks`, if there are any."""
    if settings.migrate is not None:
        solver = Keeping(solver, settings.migrate)
    problem = _with_objective(settings, problem)
    return recommend_for_problem(
        problem,
        current=current,
        solver=solver,
        stop=stop,
        moves=settings.moves,
        expected=peaks,
        forbidden=forbidden,
        seed=settings.run.seed,
    )


def _with_objective(settings: PlaceSettings, problem: Problem) -> Problem:
    """Give a problem the settings' `weights` and `one_replica_per_path`."""
    return replace(
        problem,
        weights={**problem.weights, **settings.weights},
        one_replica_per_path=problem.one_replica_per_path or settings.one_replica_per_path,
    )


def _write_results(record: Run, report: PlaceReport) -> None:
    """Write the plan's tables, and the state for the next run, and note the run's figures."""
    advice = report.advice
    folder = record.folder
    write_running(advice.problem, advice.plan, folder / RUNNING)
    write_routes(advice.problem, advice.plan, folder / ROUTES)
    write_actions(advice.actions, folder / "actions.json")
    if advice.current is not None:
        write_plan(advice.current, folder / "previous.json")
    if advice.problem.rules.survive or advice.fallbacks:
        write_fallbacks(replace(advice.plan, fallbacks=advice.fallbacks), folder / "fallbacks.json")
    if advice.schedule is not None:
        advice.schedule.save(folder / "schedule.json")
    counts = advice.schedule_frame()
    if counts is not None:
        tables.write_for_programs(counts, folder / SCHEDULE)
    if advice.state is not None:
        advice.state.save(folder / STATE)
    if advice.learned is not None:
        advice.learned.save(folder / LEARNED)
    for name, table in report.tables.items():
        tables.write_for_spreadsheets(table, folder / name)

    record.facts["data_fingerprint"] = digest_of(folder / "problem.json")
    record.metrics = report.metrics
    record.details = report.details
