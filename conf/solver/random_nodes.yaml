# @package _global_
solver:
  _target_: placement.Ranked
  first: random
services:
  paths: null  # it chooses its own
