"""The stages in some advice: when the change list is due, and the steps that follow it."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

from placement.explain.move_reasons import explain_moves
from placement.explain.step_reasons import ExplainedStep, explain_steps
from placement.limiting.proposals import change_list
from placement.model.schedule import Stage, plan_in_step
from placement.planning.operating_cost import count_replicas
from placement.planning.peak import Peak
from placement.scheduling.timing import with_times
from placement.wording import count, number

if TYPE_CHECKING:
    from placement.advice.advice import Advice


def once_changed(advice: "Advice", peak: Peak) -> Peak | None:
    """Return the steps from the one for which the change list is due. None if the current plan has no stage."""
    if not _is_put_off(advice):
        return None
    return _between(peak, advice.stages[1].step, peak.rates.shape[1])


def later_steps(advice: "Advice", peak: Peak) -> list[ExplainedStep]:
    """List the steps from each stage to the next that follow the change list. Their numbers go on from its last."""
    stages = advice.stages[2:] if _is_put_off(advice) else advice.stages
    steps: list[ExplainedStep] = []
    before = advice.plan
    for stage, following in pairwise([*stages, Stage(peak.rates.shape[1], before)]):
        own = _between(peak, stage.step, following.step)
        problem = replace(advice.problem, services=own.problem_at(own.rates.min(axis=1)).services)
        is_busy = stage.plan == advice.plan
        actions = change_list(problem, before, stage.plan, own)
        actions = with_times(actions, own, own.start if is_busy else None, before, None)

        moves = explain_moves(problem, before, stage.plan)
        reason = f"the traffic from {own.start:%a %H:%M} needs {'more' if is_busy else 'fewer'} replicas"
        taken = len(advice.actions) + len(steps)
        for step in explain_steps(problem, before, stage.plan, actions, moves=moves, rejections=advice.rejections):
            action = step.action
            renumbered = replace(action, step=taken + action.step, group=action.group and taken + action.group)
            steps.append(replace(step, action=renumbered, reason=reason))
        before = stage.plan
    return steps


def describe_stages(advice: "Advice") -> str:
    """Say when the replicas run, and what that saves. It is empty if they run all the time."""
    peak = advice.peak
    if not advice.stages or peak is None:
        return ""
    turns = []
    for stage in advice.stages:
        replicas = count_replicas(stage.plan)
        turns.append(
            f"{count(replicas, 'replica') if replicas else 'no replica'} from {peak.time_of(stage.step):%a %H:%M}"
        )
    text = f"Run {', then '.join(turns)}"

    running = (plan_in_step(advice.stages, step, advice.plan) for step in range(peak.rates.shape[1]))
    saved = (
        sum(count_replicas(advice.plan) - count_replicas(plan) for plan in running) * peak.step.total_seconds() / 3600
    )
    if saved > 0:
        text += f": that is {number(saved)} replica-hours fewer than all the time"
    if advice.later_steps:
        text += f", for {count(len(advice.later_steps), 'later step')} (later_steps.csv)"
    return f"{text}."


def _is_put_off(advice: "Advice") -> bool:
    """Say whether the first stage is the current plan, which runs on until the change list is due."""
    return advice.changed and bool(advice.stages) and advice.stages[0].step == 0


def _between(peak: Peak, first: int, end: int) -> Peak:
    return replace(peak, rates=peak.rates[:, first:end], start=peak.time_of(first))
