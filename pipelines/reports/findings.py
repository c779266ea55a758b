"""Show what the data checks found, ahead of any result."""

from collections.abc import Sequence

import pandas as pd

from forecasting import DataFinding, describe_findings
from pipelines import terminal
from pipelines.reports.page import Section

FINDINGS = "data_checks.csv"
TITLE = "What the data checks found"


def show_findings(findings: Sequence[DataFinding]) -> None:
    """Print a warning for each kind of doubt, and then a note for each other kind of finding."""
    doubts = describe_findings(found for found in findings if found.doubtful)
    for doubt in doubts:
        terminal.warn(doubt)
    terminal.notices(describe_findings(findings)[len(doubts) :])


def findings_section(findings: Sequence[DataFinding]) -> Section:
    """Return a page's section on the findings, which is left out if there are none."""
    return Section(TITLE, items=describe_findings(findings))


def findings_frame(findings: Sequence[DataFinding]) -> pd.DataFrame:
    """Return the table `kind, series, start, end, doubtful, detail`."""
    return pd.DataFrame([finding.to_record() for finding in findings]).fillna("")


def doubtful_series(findings: Sequence[DataFinding]) -> int:
    """Count the series that are in doubt."""
    return len({found.series for found in findings if found.doubtful})
