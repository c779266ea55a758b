# @package _global_
solver:
  _target_: placement.LpRounding
  distance_bound: null  # the most hops of a route, for each edge of its service
time_limit: 120
