# @package _global_
solver:
  _target_: placement.Ranked
  first: largest
  alpha: 0.5  # the weight of price and sharing in a node's rank, beside bandwidth and distance
services:
  paths: null  # it chooses its own
