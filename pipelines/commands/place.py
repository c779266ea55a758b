"""Load the infrastructure, its forecast and the current plan; decide; list the changes and the evidence; export; record."""

from pipelines import terminal
from pipelines.commands.deciding import Decision, decide
from pipelines.commands.export import expiry_of, starting_from_checkout, write_export
from pipelines.commands.failures import sweep_failures
from pipelines.inputs.links import load_signals
from pipelines.inputs.situation import load_situation
from pipelines.inputs.solver import load_solver, with_measurements
from pipelines.reports.changes import Changes
from pipelines.reports.place import show, write_page
from pipelines.reports.reliability import signal_section
from pipelines.reports.steps import step_table
from pipelines.runs import tables
from pipelines.runs.records import digest_of
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.place import PlaceSettings
from placement import write_actions, write_fallbacks, write_plan, write_problem
from placement.kubernetes.cluster import Cluster
from placement.planning.running import write_running


def run(settings: PlaceSettings) -> Results:
    settings = starting_from_checkout(settings)
    seed = settings.run.seed
    with tracked(settings.run) as record:
        situation = load_situation(settings.sources, seed, record)
        cluster = settings.export and Cluster.read(settings.export, situation.present)
        solver = load_solver(settings.solver, situation.state)
        network = situation.present.network
        forecast = situation.expected.forecast if situation.expected else None
        signals = load_signals(settings.links, network, forecast, seed)
        network, solver = signals.apply(network, with_measurements(solver, settings.solver, network))
        terminal.notices(assumptions := [*situation.assumptions, *signals.notices])

        decision = decide(settings, situation.on(network), solver)
        terminal.notices(decision.notices)
        changes = Changes(
            decision.problem,
            decision.previous,
            decision.result,
            settings.solver.name,
            settings.policy_name,
            decision.evidence,
        )

        _write(record, decision, changes)
        expires = expiry_of(decision.cases, settings.period)
        record.metrics |= {
            "expires": expires and expires.isoformat(),
            "had_plan": int(situation.current_plan is not None),
        }
        update = cluster and write_export(cluster, changes, decision.cases, expires, situation.origin, record)
        sections = []
        if signals.signals:
            sections.append(signal_section(network, signals.signals, settings.links.window, signals.measured))
        failures = sweep_failures(record, changes.problem, changes.plan, seed=seed) if settings.failures else []
        sections += failures
        write_page(changes, [*decision.notices, *assumptions], sections, record.folder / "report.html")
        show(changes)
        if failures:
            terminal.say(failures[0].text)
    if update:
        update.apply()
    return record.results


def _write(record: Run, decision: Decision, changes: Changes) -> None:
    folder = record.folder
    problem = changes.problem
    plan = changes.plan
    write_problem(problem, folder / "problem.json")
    write_plan(plan, folder / "plan.json")
    write_running(problem, plan, folder / "running.csv")
    write_actions(changes.actions, folder / "actions.json")
    if decision.previous is not None:
        write_plan(decision.previous, folder / "previous.json")
    if problem.rules.survive:
        write_fallbacks(plan, folder / "fallbacks.json")
    for name, state in decision.states:
        state.save(folder / name)
    for name, table in {"actions.csv": step_table(changes), **changes.tables}.items():
        tables.write_for_spreadsheets(table, folder / name)
    record.facts["data_fingerprint"] = digest_of(folder / "problem.json")
    record.metrics = changes.metrics
    record.details = changes.details
