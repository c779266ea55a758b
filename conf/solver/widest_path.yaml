# @package _global_
solver:
  _target_: placement.WidestPath
services:
  paths: null  # it chooses its own
