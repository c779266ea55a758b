"""What the pages show of unreliable links, single failures and what-if cases."""

from collections.abc import Sequence

import pandas as pd

from pipelines.reports.network_map import lay_out, risk_map
from pipelines.reports.page import PageTable, Section, count, number, percent
from placement import Network
from placement.reliability.failures import Failure, WorstCase
from placement.reliability.signals import LinkSignals

_RISKIEST = 8


def failure_section(failures: Sequence[Failure]) -> Section:
    text = f"After any of the {count(len(failures), 'single failure')}, everything is placed again."
    if losing := [failure for failure in failures if failure.lost]:
        text = (
            f"{len(losing):,} of {count(len(failures), 'single failure')} would leave traffic unserved after "
            f"re-planning. The worst is {_name(losing[0])}, with {number(losing[0].lost_after)} Mbit/s."
        )
    return Section("If one link, server, site or zone fails", text, table=_effects("Fails", failures, "failures.csv"))


def case_section(effects: Sequence[Failure]) -> Section:
    text = "In every what-if case, everything is served after re-planning."
    if losing := [effect for effect in effects if effect.lost]:
        worst = max(losing, key=lambda effect: effect.lost_after)
        text = (
            f"{len(losing):,} of {count(len(effects), 'what-if case')} would leave traffic unserved after re-planning. "
            f'The worst is "{worst.element}", with {number(worst.lost_after)} Mbit/s.'
        )
    return Section("What if", text, table=_effects("Case", effects, "what_if.csv"))


def worst_case_section(cases: Sequence[WorstCase]) -> Section:
    rows = [(f"{case.kind} {case.name}", _name(case.cause), percent(case.share)) for case in cases]
    table = PageTable(("Where", "Fullest after the loss of", "In use, once re-planned"), rows, 2, "worst_cases.csv")
    return Section("Each link's and site's worst failure", table=table)


def failure_table(failures: Sequence[Failure]) -> pd.DataFrame:
    rows = [
        (x.kind, x.element, "; ".join(x.hit), "; ".join(x.lost), x.migrations, round(x.lost_at_once, 6),
         round(x.lost_after, 6), x.moves, x.started)
        for x in failures
    ]  # fmt: skip
    columns = ["kind", "element", "hit", "lost", "migrations", "lost_at_once", "lost_after", "moves", "started"]
    return pd.DataFrame(rows, columns=columns)


def worst_case_table(cases: Sequence[WorstCase]) -> pd.DataFrame:
    rows = [(case.kind, case.name, round(case.share, 6), _name(case.cause)) for case in cases]
    return pd.DataFrame(rows, columns=["kind", "name", "share", "cause"])


def _effects(title: str, failures: Sequence[Failure], file: str) -> PageTable:
    rows = [
        (_name(x), number(round(x.lost_at_once, 3)), number(x.lost_after), f"{x.moves:,}", f"{x.started:,}")
        for x in failures
    ]
    return PageTable((title, "Mbit/s lost at once", "After re-planning", "Moves", "New instances"), rows, 1, file)


def _name(failure: Failure) -> str:
    return failure.element if failure.kind == "case" else f"{failure.kind} {failure.element}"


def signal_section(network: Network, signals: LinkSignals, window: int, measured: bool) -> Section:
    risks = signals.risk(window)
    entropies = signals.entropy(window)
    worst = {frozenset(signals.hops[row]): row for row in risks.argsort(kind="stable")}
    rows = [
        (" - ".join(signals.hops[row]), percent(risks[row], 1), number(entropies[row]),
         percent(signals.stay_up[row], 1), percent(signals.stay_down[row], 1))
        for row in sorted(worst.values(), key=lambda row: -risks[row])[:_RISKIEST]
    ]  # fmt: skip
    return Section(
        "Link reliability",
        f"From a {'measured' if measured else 'generated'} history. Risk is the share of the next {window} steps that "
        "a link is expected to be degraded.",
        [risk_map(network, lay_out(network), dict(zip(signals.hops, risks.tolist(), strict=True)))],
        PageTable(("Riskiest links", "Risk", "Entropy, bits", "Stays up", "Stays down"), rows),
    )
