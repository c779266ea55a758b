"""Build the pages' sections on unreliable links, single failures and what-ifs."""

from pipelines.reports.network_map import lay_out, risk_map
from pipelines.reports.page import PageTable, Section
from placement import FailureAnalysis, LinkSignals, Network
from placement.wording import bit_rate, number, percent


def failure_section(analysis: FailureAnalysis) -> Section:
    """Return the section on what each single failure loses."""
    table = _effect_table(analysis, "Fails", "failures.csv")
    return Section("If one link, server, site or zone fails", str(analysis), table=table, items=_unmet_rules(analysis))


def what_if_section(analysis: FailureAnalysis) -> Section:
    """Return the section on what each what-if loses."""
    table = _effect_table(analysis, "Case", "what_if.csv")
    return Section("What if", str(analysis), table=table, items=_unmet_rules(analysis))


def worst_case_section(analysis: FailureAnalysis) -> Section:
    """Return the section on the failure that leaves each link and site fullest."""
    rows = [(f"{case.kind} {case.name}", case.cause.name, percent(case.share)) for case in analysis.worst_cases]
    table = PageTable(("Where", "Fullest after the loss of", "In use, once re-planned"), rows, 2, "worst_cases.csv")
    return Section("Each link's and site's worst failure", table=table)


def signal_section(network: Network, signals: LinkSignals, window: int, measured: bool) -> Section:
    """Return the section with a map of each link's risk over the next `window` steps, and a table of the riskiest."""
    risks = signals.risk(window)
    entropies = signals.entropy(window)
    riskier_direction = {frozenset(signals.hops[row]): row for row in risks.argsort(kind="stable")}
    riskiest = sorted(riskier_direction.values(), key=lambda row: -risks[row])
    rows = [
        (
            " - ".join(signals.hops[row]),
            percent(risks[row], 1),
            number(entropies[row]),
            percent(signals.stay_up[row], 1),
            percent(signals.stay_down[row], 1),
        )
        for row in riskiest
    ]

    origin = "measured" if measured else "generated"
    return Section(
        "Link reliability",
        f"From a {origin} history. Risk is the share of the next {window} steps that "
        "a link is expected to be degraded.",
        [risk_map(network, lay_out(network), dict(zip(signals.hops, risks.tolist(), strict=True)))],
        PageTable(
            ("Riskiest links", "Risk", "Entropy, bits", "Stays up", "Stays down"),
            rows,
            whole="the train run's links.csv",
        ),
    )


def _unmet_rules(analysis: FailureAnalysis) -> list[str]:
    """Return a line for each failure after which a rule gives way."""
    return [f"{failure.name}: {'; '.join(map(str, failure.unmet_rules))}." for failure in analysis.with_unmet_rules]


def _effect_table(analysis: FailureAnalysis, title: str, file: str) -> PageTable:
    """Return a table of what each failure loses, and of the changes that it takes."""
    rows = [
        (
            failure.name,
            bit_rate(failure.lost_at_once),
            bit_rate(failure.lost_after),
            f"{failure.moves:,}",
            f"{failure.started:,}",
        )
        for failure in analysis.failures
    ]
    return PageTable((title, "Lost at once", "After re-planning", "Moves", "New instances"), rows, 1, file)
