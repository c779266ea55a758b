# @package _global_
defaults:
  - override /services: pooled
solver:
  _target_: placement.Packing
  fill: 0.95  # of an instance
  keep_idle: false  # never stop an instance
  aim: room  # a route takes the fewest and emptiest links; or cost, delay
