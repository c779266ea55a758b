"""Convert local times to UTC, through the clock changes."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecasting.errors import ForecastError, count_notice
from forecasting.traces.samples import Samples


def in_utc(samples: Samples, timezone: str, key: str) -> Samples:
    """Convert the samples' times from a zone's clock to UTC. `key` is the key that gave the zone, for messages.

    Of a time that the clock shows twice, a series' first row is the earlier and its second the later. A file that runs
    backwards in time has them the other way round.
    """
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise ForecastError(f'there is no time zone "{timezone}". Write {key} like Europe/Berlin.') from None
    if samples.zoned:
        return samples.noting([f"The times have their own zone, so {key} is not used."])

    codes, distinct = pd.factorize(samples.times)
    clock = pd.to_datetime(distinct, unit="ns")
    readings = [clock.tz_localize(zone, np.full(len(clock), summer), "NaT") for summer in (True, False)]
    samples.refuse(readings[0].isna()[codes], f"the clocks of {timezone} skip this time. Check it, and {key}.")
    earlier, later = np.sort([reading.asi8 for reading in readings], axis=0)

    times = earlier[codes]
    repeated = np.flatnonzero((earlier != later)[codes])
    if len(repeated):
        if samples.times[0] > samples.times[-1]:
            repeated = repeated[::-1]
        slots = pd.DataFrame({"series": samples.series[repeated], "slot": samples.slots()[repeated]})
        second = repeated[slots.duplicated()]
        times[second] = later[codes[second]]
    notice = "{} values lie in an hour that the clock repeats, and are told apart by their order."
    return replace(samples, times=times, zoned=True).noting(count_notice(len(repeated), notice))
