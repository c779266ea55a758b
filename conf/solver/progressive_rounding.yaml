# @package _global_
solver:
  _target_: placement.ProgressiveRounding
  share: 0.8  # of the variables to fix
  batch: 100
time_limit: 120
