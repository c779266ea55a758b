"""Flow records: each row is an amount that one flow carried, and the amounts of a step add up."""

from dataclasses import replace

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, counted
from forecasting.files import limits
from forecasting.traces.samples import SECOND, Samples, spell_step
from forecasting.traffic import Floats, Ints

_SHORTEST_BIN = 10 * SECOND  # Times on a finer grid only show how precisely they were written.
_ENOUGH = 300_000  # samples to tell flows from reports
_BUSY = 5  # records in a usual step, at which a step with none means that the collector was down


def are_flows(samples: Samples) -> bool:
    """Whether amounts are flow records. If not, they are reports that each series sends at an interval."""
    if samples.flows:
        return True
    stride = len(samples.times) // _ENOUGH + 1
    some = (np.argsort(np.argsort(samples.names)) % stride == 0)[samples.series]
    samples = samples.at(some) if np.count_nonzero(some) > _ENOUGH / 10 else samples
    order = samples.order()
    order = order[~np.isnan(samples.values[order])]
    follows = np.diff(samples.series[order]) == 0
    distances = np.diff(samples.times[order])[follows]
    clashes = (distances == 0) & (np.diff(samples.values[order])[follows] != 0)
    if clashes.sum() > max(2, len(order) / 10):
        return True
    distances = distances[distances > 0]
    if len(distances) < 4 or np.mean(np.abs(np.diff(distances)) <= distances[1:] / 20) >= 0.6:
        return False
    pairs = all(">" in name for name in samples.names)
    step, phase = samples.cadence()
    offsets = (samples.times[order] - phase + step // 2) % step - step // 2
    if np.mean(np.abs(offsets) <= step / 4) < 0.85:
        if pairs or (distances % (60 * SECOND)).any():
            return True
        if samples.durations is None:
            raise ForecastError(
                "has amounts at uneven times. If each is for the same length of time, give it, as in "
                f"data.unit=bytes/{spell_step(int(np.gcd.reduce(distances)))}. If they add up, set data.aggregate=sum."
            )
        return False
    sparse = np.mean(distances < 1.5 * step) < 0.5
    return bool(sparse and (step < _SHORTEST_BIN or pairs))


def sum_flows(samples: Samples, step: int | None, for_peak: bool) -> tuple[Samples, int]:
    """The amount of each series in each step, and that step in ns. For a peak, it is that of the collector's bins."""
    empty = np.isnan(samples.values)
    samples = samples.at(~empty).noting(counted(empty.sum(), "{} flow records have no amount, and are left out."))
    step, origin = _step_and_origin(samples.times, step, for_peak)
    first = (int(samples.times.min()) - origin) // step * step + origin
    starts = (samples.times - first) / step
    lengths = np.zeros(len(starts)) if samples.durations is None else samples.durations * SECOND / step
    long = lengths > 1
    steps = int(max(starts.max() + 1, np.ceil((starts + lengths)[long].max(initial=0))))
    if steps > 1000 + 20 * len(starts):
        raise ForecastError(
            f"The flows run over {steps:,} steps from {samples.stamp(first)}, nearly all empty. "
            "Remove stray times and durations, or set a longer data.step."
        )
    limits.require_fit(len(samples.names), steps)

    shape = len(samples.names), steps
    slots = (samples.times - first) // step
    sums = _binned(samples.series[~long], slots[~long], samples.values[~long], shape)
    if long.any():
        sums += _spread(samples.series[long], starts[long], lengths[long], samples.values[long], shape)
    records = np.bincount(slots, minlength=steps)
    down = (records == 0) & ~sums.any(axis=0) & (np.median(records) >= _BUSY)
    sums[:, down] = np.nan

    notices = [f"{len(starts):,} flow records add up within steps of {spell_step(step)}. A step without a flow is 0."]
    notices += counted(long.sum(), "{} flows last longer than a step, and are spread over their duration.")
    notices += counted(down.sum(), "{} steps have no record of any series, and are gaps.")
    series = np.repeat(np.arange(shape[0]), steps)
    times = np.tile(first + step * np.arange(steps), shape[0])
    return replace(samples, series=series, times=times, values=sums.ravel(), durations=None).noting(notices), step


def _step_and_origin(times: Ints, step: int | None, for_peak: bool) -> tuple[int, int]:
    """A collector may have put the flows into bins already. Then a step must be a whole number of those."""
    distinct = np.sort(pd.unique(times))
    bin_size = int(np.gcd.reduce(np.diff(distinct)))
    if not bin_size or bin_size % _SHORTEST_BIN:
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


def _binned(series: Ints, slots: Ints, amounts: Floats, shape: tuple[int, int]) -> Floats:
    cells = series.astype(np.int64) * shape[1] + slots
    return np.bincount(cells, amounts, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)


def _spread(series: Ints, starts: Floats, lengths: Floats, amounts: Floats, shape: tuple[int, int]) -> Floats:
    """(series, steps), for flows that each run at an even rate. `starts` and `lengths` count steps."""
    padded = shape[0], shape[1] + 2
    changes = np.zeros(padded)
    for moments, rates in ((starts, amounts / lengths), (starts + lengths, -amounts / lengths)):
        # A change within a step counts there in part, and in full from the next.
        slots = moments.astype(np.int64)
        changes += _binned(series, slots, rates * (slots + 1 - moments), padded)
        changes += _binned(series, slots + 1, rates * (moments - slots), padded)
    with np.errstate(all="ignore"):
        sums = changes.cumsum(axis=1)[:, : shape[1]]
        return np.where(sums > 1e-12 * sums.max(axis=1, keepdims=True), sums, 0)
