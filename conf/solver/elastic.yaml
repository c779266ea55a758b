# @package _global_
defaults:
  - override /services: pooled
solver:
  _target_: placement.Elastic
  keep_idle: false  # never stop an instance
