"""What `place` shows of unreliable links and of single failures."""

from collections.abc import Sequence

from pipelines.reports.network_map import lay_out, risk_map
from pipelines.reports.page import Section, Table, count, number, percent
from placement import Network
from placement.reliability.failures import Failure
from placement.reliability.signals import LinkSignals

_RISKIEST = 8


def reliability_sections(
    network: Network, signals: LinkSignals | None, window: int, measured: bool, failures: Sequence[Failure]
) -> list[Section]:
    rows = [
        (f"{item.kind} {item.element}", ", ".join(item.lost[:5]) + ", ..." * (len(item.lost) > 5) or "none",
         f"{len(item.hit):,}", f"{item.migrations:,}")
        for item in failures
    ]  # fmt: skip
    table = Table(("Fails", "Cannot be placed again", "Demands hit", "Migrations"), rows, 2, "failures.csv")
    sections = [Section("If one link or server fails", failure_summary(failures), table=table)]
    return sections if signals is None else [_signals(network, signals, window, measured), *sections]


def failure_summary(failures: Sequence[Failure]) -> str:
    if not (losing := [failure for failure in failures if failure.lost]):
        return f"After any single failure of the {len(failures):,} links and servers in use, all is placed again."
    return (
        f"{len(losing):,} of {count(len(failures), 'single failure')} would leave demands unserved. The worst is "
        f"{losing[0].kind} {losing[0].element}, with {len(losing[0].lost):,}."
    )


def _signals(network: Network, signals: LinkSignals, window: int, measured: bool) -> Section:
    risks, entropies = signals.risk(window), signals.entropy(window)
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
        Table(("Riskiest links", "Risk", "Entropy, bits", "Stays up", "Stays down"), rows),
    )
