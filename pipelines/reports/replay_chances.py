"""Whether a replay's chances came true: the overloads that were expected beside those that were seen."""

import pandas as pd

from pipelines import terminal
from pipelines.reports import page
from pipelines.reports.page import Chart, PageTable, Section
from placement import Replay
from placement.wording import number

_HEADER = ("Chance given", "Steps", "Overloads expected", "Seen")
_FEWEST_TO_JUDGE = 20  # overloads, expected or seen
_TOLERATED_FACTOR = 1.5


def show_chances(replay: Replay) -> None:
    """Print the winner's overloads by band of chance, unless there are none to speak of."""
    bands = _bands_of(replay, replay.winner)
    if round(bands["expected"].sum()) or bands["seen"].any():
        terminal.say(_verdict(replay.winner, bands))
        terminal.table(_HEADER, _rows(bands))


def chances_section(replay: Replay) -> Section:
    """Return the section with a chart of the winner's overloads, and a table of every policy's."""
    bands = _bands_of(replay, replay.winner)
    if bands.empty:
        return Section("Did the chances come true?")
    text = (
        f"{_verdict(replay.winner, bands)} Each step of each server and pool counts once. Its chance is the one that "
        "place would have given at the last planning time, so a policy that reacts in between tends to see fewer."
    )
    bar = {"type": "bar", "x": list(bands.index)}
    traces = [
        bar | {"name": "expected", "y": bands["expected"], "marker": {"color": page.BLUE}},
        bar | {"name": "seen", "y": bands["seen"], "marker": {"color": page.ORANGE}},
    ]
    chart = Chart(f"Overloads under {replay.winner}, by the chance given", traces, height=260, wide=True)
    rows = [(policy, *row) for policy in replay.to_frame().index for row in _rows(_bands_of(replay, policy))]
    return Section("Did the chances come true?", text, [chart], PageTable(("Policy", *_HEADER), rows, 2, "chances.csv"))


def _bands_of(replay: Replay, policy: str) -> pd.DataFrame:
    """Return a policy's steps and overloads in each band that has any, by the band's name, as means over the seeds."""
    own = replay.chances[replay.chances["policy"] == policy]
    means = own.groupby(["low", "high"])[["steps", "expected", "seen"]].mean()
    names = [f"{low:.0%} to {high:.0%}" if low else f"under {high:.0%}" for low, high in means.index]
    return means.set_axis(names).query("steps > 0")


def _verdict(policy: str, bands: pd.DataFrame) -> str:
    """Say how many overloads were expected and seen, and what that means for the chances that `place` gives."""
    expected = bands["expected"].sum()
    seen = bands["seen"].sum()
    if max(expected, seen) < _FEWEST_TO_JUDGE:
        meaning = "That is too few to judge the chances by."
    elif seen > _TOLERATED_FACTOR * expected:
        meaning = "The chances were too low: expect more overloads than place says."
    elif expected > _TOLERATED_FACTOR * seen:
        meaning = "The chances were too high."
    else:
        meaning = f"The chances came true, within a factor of {_TOLERATED_FACTOR}."
    return f"Overloads of a server or pool under {policy}: {expected:,.1f} expected, {number(seen)} seen. {meaning}"


def _rows(bands: pd.DataFrame) -> list[tuple[str, ...]]:
    """Write a row for each band."""
    return [
        (name, number(steps), f"{expected:,.1f}", number(seen)) for name, steps, expected, seen in bands.itertuples()
    ]
