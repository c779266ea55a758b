# @package _global_
defaults:
  - override /services: pooled
solver:
  _target_: placement.Packing
  fill: 0.95  # of an instance
