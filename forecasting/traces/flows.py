"""Recognise flow records, in which each row is the amount that one flow carried, and add them up within each step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints
from forecasting.errors import ForecastError, count_notice
from forecasting.files import limits
from forecasting.files.times import SECOND
from forecasting.traces.grid import is_nearly_empty, partial_step
from forecasting.traces.samples import ENOUGH_SAMPLES, MINUTE, Samples, offsets_from_grid, spell_step

_SHORTEST_BIN = 10 * SECOND  # Times on a finer grid only show how precisely they were written.
_BUSY = 5  # records in a usual step, at which a step with none means that the collector was down
_FULL = 0.9  # of a step
_FEWEST_TIMES = 20  # that show how long records pause
_STEADY_SHARE = 0.6  # of distances that equal the one before, from which amounts are regular reports
_ON_GRID_SHARE = 0.85  # of times near a point of the grid, from which there is a grid


def are_flows(samples: Samples) -> bool:
    """Return whether amounts are flow records, and not reports that each series sends at an interval."""
    if samples.flows:
        return True
    chosen = samples.of_every_nth_series(len(samples.times) // ENOUGH_SAMPLES + 1)
    if np.count_nonzero(chosen) > ENOUGH_SAMPLES / 10:
        samples = samples.at(chosen)

    # Only flows often give one series several amounts at one time.
    order = samples.order()
    order = order[~np.isnan(samples.values[order])]
    same_series = np.diff(samples.series[order]) == 0
    distances = np.diff(samples.times[order])[same_series]
    clashes = (distances == 0) & (np.diff(samples.values[order])[same_series] != 0)
    if clashes.sum() > max(2, len(order) / 10):
        return True

    # Reports come at a steady pace.
    distances = distances[distances > 0]
    if len(distances) < 4 or np.mean(np.abs(np.diff(distances)) <= distances[1:] / 20) >= _STEADY_SHARE:
        return False

    are_pairs = all(">" in name for name in samples.names)
    step, phase = samples.cadence()
    offsets = offsets_from_grid(samples.times[order], step, phase)
    if np.mean(np.abs(offsets) <= step / 4) >= _ON_GRID_SHARE:
        is_sparse = np.mean(distances < 1.5 * step) < 0.5
        return bool(is_sparse and (step < _SHORTEST_BIN or are_pairs))

    if are_pairs or (distances % MINUTE).any():
        return True
    if samples.durations is None:
        raise ForecastError(
            "has amounts at uneven times. If each is for the same length of time, give it, as in "
            f"data.unit=bytes/{spell_step(int(np.gcd.reduce(distances)))}. If they add up, set data.aggregate=sum."
        )
    return False


def sum_flows(samples: Samples, step: int | None, for_peak: bool) -> tuple[Samples, int]:
    """Return the amount of each series in each step, and that step in ns. For a peak, it is the collector's bin."""
    empty = np.isnan(samples.values)
    samples = samples.at(~empty).noting(count_notice(empty.sum(), "{} flow records have no amount, and are left out."))
    step, origin = _step_and_origin(samples.times, step, for_peak)
    first = (int(samples.times.min()) - origin) // step * step + origin

    # Starts and lengths count steps.
    starts = (samples.times - first) / step
    lengths = np.zeros(len(starts)) if samples.durations is None else samples.durations * SECOND / step
    long = lengths > 1
    steps = int(max(starts.max() + 1, np.ceil((starts + lengths)[long].max(initial=0))))
    if is_nearly_empty(steps, len(starts)):
        raise ForecastError(
            f"The flows run over {steps:,} steps from {samples.stamp(first)}, nearly all empty. "
            "Remove stray times and durations, or set a longer data.step."
        )
    limits.require_fit(len(samples.names), steps)

    shape = (len(samples.names), steps)
    slots = (samples.times - first) // step
    sums = _sum_by_cell(samples.series[~long], slots[~long], samples.values[~long], shape)
    if long.any():
        sums += _spread_over_steps(samples.series[long], starts[long], lengths[long], samples.values[long], shape)

    records = np.bincount(slots, minlength=steps)
    collector_down = (records == 0) & ~sums.any(axis=0) & (np.median(records) >= _BUSY)
    sums[:, collector_down] = np.nan

    notices = [f"{len(starts):,} flow records add up within steps of {spell_step(step)}. A step without a flow is 0."]
    notices += count_notice(long.sum(), "{} flows last longer than a step, and are spread over their duration.")
    notices += count_notice(collector_down.sum(), "{} steps have no record of any series, and are gaps.")

    findings = samples.findings
    covered = _covered_share(samples.times, first + (steps - 1) * step, step) if steps > 2 else 1.0
    if covered < _FULL and not (starts + lengths >= steps).any():
        steps -= 1
        sums = sums[:, :steps]
        findings += (partial_step(samples.stamp(first + steps * step), step, covered),)
    summed = replace(
        samples,
        series=np.repeat(np.arange(len(samples.names)), steps),
        times=np.tile(first + step * np.arange(steps), len(samples.names)),
        values=sums.ravel(),
        durations=None,
        findings=findings,
        stamped_at_end=False,
    )
    return summed.noting(notices), step


def _covered_share(times: Ints, last_start: int, step: int) -> float:
    """Return the share of the last step that the records reach into. It is 1 if they often pause for what is left."""
    distinct = np.sort(pd.unique(times))
    if len(distinct) < _FEWEST_TIMES:
        return 1.0
    pauses = np.diff(distinct)
    if last_start + step - distinct[-1] <= 1.5 * np.quantile(pauses, 0.99):
        return 1.0
    return max(0.0, float((distinct[-1] + np.median(pauses) - last_start) / step))


def _step_and_origin(times: Ints, step: int | None, for_peak: bool) -> tuple[int, int]:
    """Return the step in which to add flows up, and a time at which one begins, both in ns.

    A collector may have put the flows into bins already. Then a step must be a whole number of those.
    """
    distinct = np.sort(pd.unique(times))
    bin_size = int(np.gcd.reduce(np.diff(distinct)))
    is_binned = bin_size > 0 and bin_size % _SHORTEST_BIN == 0
    if not is_binned:
        if step is None:
            raise ForecastError(
                "has amounts at irregular times, as flow records do. Set data.step to the time in which they add "
                "up, such as 5min."
            )
        if for_peak:
            raise ForecastError("has flow records, which show no peak within a step. Leave out data.aggregate=peak.")
        return step, 0

    if step is None or step == bin_size or for_peak:
        return bin_size, int(distinct[0])
    if step % bin_size and step < 20 * bin_size:
        raise ForecastError(
            f"has flows in bins of {spell_step(bin_size)}. Set data.step to that, or to a multiple of it."
        )
    return step, 0


def _sum_by_cell(series: Ints, slots: Ints, amounts: Floats, shape: tuple[int, int]) -> Floats:
    """Return the sum of the amounts in each (series, step)."""
    cells = series.astype(np.int64) * shape[1] + slots
    return np.bincount(cells, amounts, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)


def _spread_over_steps(
    series: Ints, starts: Floats, lengths: Floats, amounts: Floats, shape: tuple[int, int]
) -> Floats:
    """Return the amount in each (series, step) of flows that run at an even rate. Starts and lengths count steps."""
    padded = (shape[0], shape[1] + 2)
    changes = np.zeros(padded)
    for moments, rates in ((starts, amounts / lengths), (starts + lengths, -amounts / lengths)):
        # A change within a step counts there in part, and in full from the next.
        slots = moments.astype(np.int64)
        changes += _sum_by_cell(series, slots, rates * (slots + 1 - moments), padded)
        changes += _sum_by_cell(series, slots + 1, rates * (moments - slots), padded)

    with np.errstate(all="ignore"):
        sums = changes.cumsum(axis=1)[:, : shape[1]]
        rounding_error = 1e-12 * sums.max(axis=1, keepdims=True)
        return np.where(sums > rounding_error, sums, 0)
