"""Put the result of a replay in plain words, with the worst news first."""

from math import isclose
from typing import TYPE_CHECKING

from placement.simulation.comparison import FEWEST_BLOCKS, Saving
from placement.simulation.static import STATIC
from placement.wording import count, describe_energy, money, number, small_percent

if TYPE_CHECKING:
    from placement.simulation.results import Replay

_NEXT_TO_NOTHING = 0.01  # of the winner's cost


def describe_replay(replay: "Replay") -> str:
    """Say what goes wrong under the best policy, and then what it saves against changing nothing and the best rival."""
    sentences = _bad_news(replay)
    sentences.append(_bill(replay))
    sentences += [_comparison(replay, saving) for saving in replay.savings]
    best = replay.to_frame().loc[replay.winner]
    if replay.lower_bound is not None and best["total_cost"]:
        sentences.append(_left_to_win(best["total_cost"], replay.lower_bound, replay.currency))
    if best["kwh_always_on"]:
        sentences.append(f"Under {replay.winner}, the servers use {describe_energy(best, replay.currency)}.")
    if any(saving.interval is None for saving in replay.savings):
        sentences.append(
            f"The replay is too short to tell a difference from luck: give holdout={FEWEST_BLOCKS * replay.block} "
            "or more."
        )
    return " ".join(sentences)


def _bad_news(replay: "Replay") -> list[str]:
    """Return a sentence each on the winner's lost traffic, its broken rules, and a bill that is no saving."""
    winner = replay.winner
    best = replay.to_frame().loc[winner]
    sentences = []
    if best["overload"]:
        hours = _hours(best["violations"] * replay.step_hours)
        sentences.append(f"Under {winner}, {_lost(replay, winner)} of the traffic is lost, in {hours} of overload.")
    if best["rule_hours"]:
        sentences.append(f"Under {winner}, a rule is broken for {_hours(best['rule_hours'])}.")
    if best["outside_windows"]:
        times = count(best["outside_windows"], "time")
        sentences.append(f"Under {winner}, traffic forces a change outside the windows {times}.")
    if any(saving.rival == STATIC and (saving.amount < 0 or _is_tie(saving)) for saving in replay.savings):
        broken = replay.to_frame().loc[STATIC, "rule_hours"]
        caveat = f", though that breaks a rule for {_hours(broken)}" if broken > best["rule_hours"] else ""
        sentences.append(f"No policy costs less than changing nothing{caveat}.")
    return sentences


def _bill(replay: "Replay") -> str:
    """Say what the winner costs, and how much it changes."""
    best = replay.to_frame().loc[replay.winner]
    span = _hours(len(replay.times) * replay.step_hours)
    return (
        f"Over {span} from {replay.times[0]:%Y-%m-%d %H:%M}, {replay.winner} costs "
        f"{money(best['total_cost'], replay.currency)}, with {count(best['steps'], 'step')} to carry out."
    )


def _left_to_win(cost: float, bound: float, currency: str | None) -> str:
    """Say how far the winner is from the lower bound."""
    share = max(0.0, 1 - bound / cost)
    if bound < _NEXT_TO_NOTHING * cost:
        return "With all the traffic known in advance, the lower bound on the cost is next to nothing."
    return (
        f"Even with all the traffic known in advance, no policy costs under {money(bound, currency)}, "
        f"so at most {small_percent(share)} is left to win."
    )


def _comparison(replay: "Replay", saving: Saving) -> str:
    """Say what the winner saves against one rival. Where lost traffic makes the difference, that is said apart."""
    rival = "changing nothing (static)" if saving.rival == STATIC else f"the best rival ({saving.rival})"
    difference = _difference(saving.amount, replay.currency)
    doubt = _doubt(saving, replay.currency)
    if _is_tie(saving):
        return f"It costs the same as {rival}."
    if saving.share is not None and abs(saving.share) <= 1:
        return f"It costs {difference} than {rival}, or {small_percent(abs(saving.share))}{doubt}."
    if saving.share is not None or not saving.penalty:  # The rival costs too little for a share to say anything.
        return f"It costs {difference} than {rival}{doubt}."

    spending = _difference(saving.amount - saving.penalty, replay.currency)
    if isclose(saving.amount, saving.penalty):
        spending = "the same"
    return (
        f"Against {rival}, which loses {_lost(replay, saving.rival)} of the traffic, it spends {spending}. "
        f"With lost traffic at its price, it costs {difference}{doubt}."
    )


def _doubt(saving: Saving, currency: str | None) -> str:
    """Return the interval as the end of a sentence, or nothing if there is none."""
    if saving.interval is None:
        return ""
    ends = saving.interval if saving.amount >= 0 else reversed(saving.interval)
    low, high = (_difference(end, currency) for end in ends)
    luck = ", so that may be luck" if saving.may_be_luck else ""
    return f" (95% interval: {low} to {high}){luck}"


def _is_tie(saving: Saving) -> bool:
    return isclose(saving.rival_cost, saving.rival_cost - saving.amount) and not saving.penalty


def _difference(saved: float, currency: str | None) -> str:
    return f"{money(abs(saved), currency)} {'more' if saved < 0 else 'less'}"


def _lost(replay: "Replay", policy: str) -> str:
    share = replay.to_frame().loc[policy, "lost_share"]
    return small_percent(share) if share else "none"


def _hours(hours: float) -> str:
    return "1 hour" if hours == 1 else f"{number(hours)} hours"
