"""Judge advice by the worst news in it. Every report of a plan takes its outcome and its first sentence from here."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING, NamedTuple

from placement.advice import summary
from placement.advice.clock import describe_lateness
from placement.advice.doubt import describe_doubt
from placement.advice.scheduling import describe_schedule_violations
from placement.errors import PlacementError
from placement.explain.oversized import describe_oversized
from placement.model.limit import SLACK

if TYPE_CHECKING:
    from placement.advice.advice import Advice

MAX_CHANCE = 0.2


class Outcome(StrEnum):
    """The kind of the worst news in a result. The members are in order, from the best to the worst.

    Attributes:
        NOTHING_TO_DO: There is no step, no changed file, no unmet rule and no likely overload.
        CHANGES_PROPOSED: There is a first plan, a step or a changed file to review.
        DOUBTFUL_DATA: Traffic has collapsed or is missing in the data, so nothing that serves it is stopped.
        TRAFFIC_AT_RISK: Even with the new plan, traffic is not served, an overload is likely, or a rule is not met.
    """

    NOTHING_TO_DO = "nothing to do"
    CHANGES_PROPOSED = "changes proposed"
    DOUBTFUL_DATA = "doubtful data"
    TRAFFIC_AT_RISK = "traffic at risk"

    @property
    def exit_status(self) -> int:
        """The status that a command ends with, if it is asked to tell its outcome. 1 and 2 are for errors."""
        return {
            Outcome.NOTHING_TO_DO: 0,
            Outcome.CHANGES_PROPOSED: 3,
            Outcome.TRAFFIC_AT_RISK: 4,
            Outcome.DOUBTFUL_DATA: 5,
        }[self]


class Finding(NamedTuple):
    """One piece of news, with the outcome that it would give if there were no worse."""

    outcome: Outcome
    text: str


@dataclass(frozen=True, slots=True, repr=False)
class Verdict:
    """The news in some advice. It prints as its summary.

    Attributes:
        findings: At least one. The worst is first.
        details: Sentences on what the plan is worth, and on the traffic that it was checked for.
    """

    findings: tuple[Finding, ...]
    details: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self.summary

    @property
    def outcome(self) -> Outcome:
        """The kind of the worst news."""
        return self.findings[0].outcome

    @property
    def headline(self) -> str:
        """The worst news, in words."""
        return self.findings[0].text

    @property
    def sentences(self) -> tuple[str, ...]:
        """The headline, the other news, and the details."""
        return (*(finding.text for finding in self.findings), *self.details)

    @property
    def summary(self) -> str:
        """The `sentences` as one paragraph."""
        return " ".join(self.sentences)

    @property
    def changes_proposed(self) -> bool:
        """Whether there is something to review and apply, whatever worse news there is."""
        return any(finding.outcome is Outcome.CHANGES_PROPOSED for finding in self.findings)


def judge(
    advice: "Advice",
    *,
    max_chance: float = MAX_CHANCE,
    changed_files: int = 0,
    had_plan: bool = True,
    now: datetime | None = None,
) -> Verdict:
    """Find the news in some advice, and put the worst first.

    Args:
        advice: The plan, beside the current one.
        max_chance: The chance above which an overload counts as likely.
        changed_files: How many files of an export differ from those that were exported before.
        had_plan: False if the advice's current plan is only assumed, as one from `first_placement` is.
        now: The present, with a zone. With it, the details say so if times in the advice have passed.

    Raises:
        PlacementError: If `max_chance` is not from 0 to 1.
    """
    if not 0 <= max_chance <= 1:
        raise PlacementError(f"max_chance is {max_chance}. Give a share from 0 to 1.")

    dangers = [Finding(Outcome.TRAFFIC_AT_RISK, text) for text in _dangers(advice, max_chance) if text]
    if doubt := describe_doubt(advice.data_findings):
        dangers.append(Finding(Outcome.DOUBTFUL_DATA, doubt))
    changes = [Finding(Outcome.CHANGES_PROPOSED, text) for text in _changes(advice, changed_files, had_plan) if text]
    details = summary.describe_details(advice, had_plan)
    lateness = describe_lateness(advice, now) if now else ""
    if lateness:
        details = lateness, *details
    if changes:
        return Verdict((*dangers, *changes), details)
    if dangers:
        return Verdict(tuple(dangers), ("The current plan stays.", *details))
    return Verdict((Finding(Outcome.NOTHING_TO_DO, summary.describe_no_change(advice)),), details)


def _dangers(advice: "Advice", max_chance: float) -> Iterator[str]:
    """Yield what is wrong even if the plan is applied: first for traffic, and then for rules. Some may be empty.

    A demand that overloads any one server leads, since it is the cause of what follows, and no plan can help it.
    """
    oversized = describe_oversized(advice.oversized)
    exceeds_capacity = any(found.share > 1 + SLACK for found in advice.oversized)
    if exceeds_capacity:
        yield oversized
    yield summary.describe_unserved(advice)
    overloads = summary.describe_likely_overloads(advice, max_chance)
    yield overloads
    yield from summary.describe_unmet_rules(advice)
    yield describe_schedule_violations(advice, overload_is_said=bool(overloads))
    if not exceeds_capacity:
        yield oversized


def _changes(advice: "Advice", changed_files: int, had_plan: bool) -> Iterator[str]:
    """Yield what there is to review and apply, with any harm that it does first. Some may be empty."""
    yield summary.describe_interruptions(advice)
    if not had_plan and advice.current is not None:
        yield summary.describe_first_plan(advice)
    elif advice.actions or advice.current is None:
        yield summary.describe_steps(advice)
    elif changed_files:
        yield summary.describe_changed_files(changed_files)
