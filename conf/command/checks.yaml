# @package _global_
checks:  # a collapse or a missing series counts as a gap, and nothing shrinks for it, until one of these says otherwise
  believe_after_hours: 72  # a fall or a silence that has lasted so long is real; 0 believes each at once
  ended: []  # the series that have ended, by name or pattern, as in ["Basel>*"]
