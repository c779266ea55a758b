"""Single failures and a planner's own cases, for `place` and `capacity`."""

from collections.abc import Sequence

from pipelines import terminal
from pipelines.reports.page import Section, count
from pipelines.reports.reliability import (
    case_section,
    failure_section,
    failure_table,
    worst_case_section,
    worst_case_table,
)
from pipelines.runs import tables
from pipelines.runs.tracking import Run
from placement import Plan, Problem
from placement.reliability.failures import WhatIf, single_failures, what_if, worst_cases


def sweep_failures(record: Run, problem: Problem, plan: Plan, jobs: int = 1, seed: int = 0) -> list[Section]:
    """Writes the tables and adds the metrics. The first section's text sums it up."""
    with terminal.many_searches("Failing each link, server, site and zone in turn"):
        failures = single_failures(problem, plan, jobs=jobs, seed=seed)
    worst = worst_cases(failures)
    tables.write_for_spreadsheets(failure_table(failures), record.folder / "failures.csv")
    tables.write_for_spreadsheets(worst_case_table(worst), record.folder / "worst_cases.csv")
    record.metrics |= {
        "failures": len(failures),
        "failures_with_loss": sum(bool(failure.lost) for failure in failures),
        "worst_failure_loss": max((failure.lost_after for failure in failures), default=0.0),
    }
    return [failure_section(failures), worst_case_section(worst)]


def try_cases(record: Run, cases: Sequence[WhatIf], plan: Plan, jobs: int, seed: int) -> list[Section]:
    with terminal.many_searches(f"Trying {count(len(cases), 'case')}"):
        effects = what_if(cases, plan, jobs=jobs, seed=seed)
    tables.write_for_spreadsheets(failure_table(effects), record.folder / "what_if.csv")
    record.metrics |= {"cases": len(effects), "cases_with_loss": sum(bool(effect.lost) for effect in effects)}
    return [case_section(effects)]
