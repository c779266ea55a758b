# @package _global_
calendar:
  country: null  # whose public holidays count, as in DE, or with a region, as in DE-BY
  events_file: null  # your own events, past and future: name, start, end, series, effect
  timezone: null  # the clock that daily patterns, holidays and events follow, for traffic in UTC, as in Europe/Berlin
