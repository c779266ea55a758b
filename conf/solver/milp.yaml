# @package _global_
solver:
  _target_: placement.Milp
  max_variables: 1000000
time_limit: 120
