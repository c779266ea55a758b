"""Record what single failures and a planner's what-ifs would do, for `place` and `capacity`."""

from pipelines import terminal
from pipelines.reports.page import Section
from pipelines.reports.reliability import failure_section, what_if_section, worst_case_section
from pipelines.runs import tables
from pipelines.runs.tracking import Run
from placement import FailureAnalysis, Plan, Problem, single_failures


def sweep_failures(record: Run, problem: Problem, plan: Plan, jobs: int = 1, seed: int = 0) -> list[Section]:
    """Try every single failure on the plan, record them, and return their sections of the page."""
    with terminal.many_searches("Failing each link, server, site and zone in turn"):
        analysis = single_failures(problem, plan, jobs=jobs, seed=seed)
    return record_failures(record, analysis)


def record_failures(record: Run, analysis: FailureAnalysis) -> list[Section]:
    """Write the single failures' tables and metrics, and return their sections. The first one's text sums them up."""
    tables.write_for_spreadsheets(analysis.to_frame(), record.folder / "failures.csv")
    tables.write_for_spreadsheets(analysis.worst_case_frame(), record.folder / "worst_cases.csv")
    record.metrics |= {
        "failures": len(analysis.failures),
        "failures_with_loss": len(analysis.with_loss),
        "worst_failure_loss": max((failure.lost_after for failure in analysis.failures), default=0.0),
    }
    return [failure_section(analysis), worst_case_section(analysis)]


def record_what_ifs(record: Run, analysis: FailureAnalysis) -> list[Section]:
    """Write the what-ifs' table and metrics, and return their section of the page."""
    tables.write_for_spreadsheets(analysis.to_frame(), record.folder / "what_if.csv")
    record.metrics |= {"cases": len(analysis.failures), "cases_with_loss": len(analysis.with_loss)}
    return [what_if_section(analysis)]
