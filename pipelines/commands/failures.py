"""Record what single failures and a planner's what-ifs would do, for `place` and `capacity`."""

from dataclasses import replace

from pipelines import terminal
from pipelines.reports.page import Section
from pipelines.reports.reliability import failure_section, what_if_section, worst_case_section
from pipelines.runs import tables
from pipelines.runs.tracking import Run
from placement import Advice, FailureAnalysis, single_failures


def sweep_failures(record: Run, advice: Advice, seed: int) -> list[Section]:
    """Try every single failure on the new plan at its peak, record them, and return their sections of the page."""
    with terminal.many_searches("Failing each link, server, site and zone in turn"):
        analysis = single_failures(advice.peak_problem, advice.plan, seed=seed)
    effects, worst_cases = record_failures(record, analysis)
    return [replace(effects, text=f"{effects.text} The traffic is that of {advice.promised_for}."), worst_cases]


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
    record.metrics |= {
        "cases": len(analysis.failures),
        "cases_with_loss": len(analysis.with_loss),
        "cases_with_unmet_rules": len(analysis.with_unmet_rules),
    }
    return [what_if_section(analysis)]
