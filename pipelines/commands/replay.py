"""The `replay` command: load the traffic and the infrastructure, run each policy through the holdout, record."""

from collections.abc import Sequence
from dataclasses import replace

from forecasting import Traffic, check_traffic, describe_findings
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.current_plan import load_current_plan
from pipelines.inputs.infrastructure import NO_NETWORK, build_infrastructure, load_topology
from pipelines.inputs.operations import with_operations
from pipelines.inputs.solver import LEARNED, load_solver, with_measurements
from pipelines.inputs.traffic import has_network, holdout_of, load_history
from pipelines.reports.replay import ReplayReport
from pipelines.runs import tables
from pipelines.runs.tracking import Results, Run, tracked
from pipelines.settings.replay import ReplaySettings
from placement import Infrastructure, Replay, TrafficPolicy, replay

_USUAL_CAUTIONS = (-1.0, 1.0)
_SHORT_REPLAY = 60  # planning times


def run(settings: ReplaySettings) -> Results:
    """Replay held-out traffic under each policy, and record what each one cost."""
    if settings.study:
        from pipelines.research.experiments.study import run_study

        return run_study(settings, settings.study)

    history = load_history(settings.data, settings.network, settings.checks, settings.calendar)
    traffic = settings.calendar.with_new_demands(history.traffic) if settings.calendar else history.traffic
    holdout = holdout_of(settings.holdout, traffic, settings.period)
    start = int(traffic.window_origins(holdout, settings.period)[0])
    infrastructures = _infrastructure_by_seed(settings, traffic.until(start))
    first = infrastructures[settings.run.seed]
    solver = with_measurements(load_solver(settings.solver), settings.solver, first.network)

    assumptions = list(first.assumptions)
    if settings.background.links:
        assumptions.append(f"Other traffic is generated on {settings.background.links:.0%} of the links (background).")
    terminal.notices(assumptions)

    with tracked(settings.run) as record:
        current = load_current_plan(settings.previous, first, record)
        terminal.notices(current.notices)
        result = replay(
            infrastructures,
            traffic,
            _policies_for(settings, first),
            model=settings.model,
            holdout=holdout,
            period=settings.period,
            horizon=settings.horizon,
            margin=settings.margin,
            calendar=settings.calendar,
            current=current.plan,
            costs=settings.costs,
            solver=solver,
            stop=settings.solver.stop,
            moves=settings.moves,
            headroom=settings.headroom,
            background=settings.background,
            autoscaler=settings.autoscaler,
            cautions=_cautions(settings, holdout),
            seed=settings.run.seed,
            jobs=settings.jobs or 1,
            stage=terminal.many_searches,
        )
        terminal.notices(result.notices)

        notices = [
            *describe_findings(traffic.findings),
            *traffic.notices,
            *assumptions,
            *current.notices,
            *result.notices,
        ]
        report = ReplayReport(result, notices, _follow_ups(settings, result))
        record.metrics = report.metrics
        record.facts = {"data_fingerprint": replace(traffic, values=traffic.values * first.scale).fingerprint}
        history.record(record)
        _write_results(record, result, settings.run.seed)
        report.write_page(record.folder / "report.html")
        report.show()
    report.show_follow_up()
    return record.results


def _infrastructure_by_seed(settings: ReplaySettings, history: Traffic) -> dict[int, Infrastructure]:
    """Build the infrastructure for the traffic before the holdout. Each seed draws its own generated services."""
    if not has_network(settings.data, settings.network):
        raise CommandError(NO_NETWORK)
    topology = load_topology(settings.network)
    usual = check_traffic(history, calendar=settings.calendar).summary()["usual"].to_dict()
    mapping = replace(
        settings.mapping, cluster_load=settings.data.cluster_load, seed=settings.run.seed, labels=history.labels
    )
    by_seed = {}
    for seed in settings.seeds:
        built = build_infrastructure(
            topology, settings.network, settings.services, usual, seed, settings.rules, mapping
        )
        by_seed[seed] = with_operations(built, settings.operations)
    return by_seed


def _policies_for(settings: ReplaySettings, infrastructure: Infrastructure) -> dict[str, TrafficPolicy]:
    """Return the policies to replay. Of the usual ones, those that need a pool run only where there is one."""
    left_out = () if infrastructure.problem().pools else settings.pool_policies
    return {name: policy for name, policy in settings.policies.items() if name not in left_out}


def _cautions(settings: ReplaySettings, holdout: int) -> Sequence[float]:
    """Return the further levels of caution. Unless the user asks for some, only a short replay has any."""
    if settings.cautions is not None:
        return settings.cautions
    return _USUAL_CAUTIONS if holdout <= _SHORT_REPLAY * settings.period else ()


def _follow_ups(settings: ReplaySettings, result: Replay) -> dict[str, tuple[str, str]]:
    """Return the commands that put each policy to work, with what was tuned of an autoscaler on top."""
    commands = dict(settings.follow_ups)
    tuned = result.runs["lookahead"][settings.run.seed].autoscaler if "lookahead" in commands else None
    if tuned:
        train, place = commands["lookahead"]
        keys = f"autoscaler.target={tuned.target:g} autoscaler.window_minutes={tuned.window_minutes:g}"
        commands["lookahead"] = train, f"{place} autoscaler.on_top=true {keys}"
    return commands


def _write_results(record: Run, result: Replay, seed: int) -> None:
    """Write the tables, and what each learning policy has learned with the first seed."""
    tables.write_for_programs(result.by_seed.reset_index(), record.folder / "policies.csv")
    tables.write_for_programs(result.timeline, record.folder / "timeline.csv")
    tables.write_for_programs(result.chances, record.folder / "chances.csv")
    tables.write_for_programs(result.curves, record.folder / "curves.csv")
    if not result.counts.empty:
        tables.write_for_programs(result.counts, record.folder / "counts.csv")
    for name, by_seed in result.runs.items():
        if learned := by_seed[seed].learned:
            is_first = not (record.folder / LEARNED).exists()
            learned.save(record.folder / (LEARNED if is_first else f"learned_{name}.json"))
