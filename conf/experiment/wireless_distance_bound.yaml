# @package _global_
defaults:
  - override /trial: placement
  - override /workload: wireless
  - override /solver: lp_rounding
  - _self_
title: LP rounding by its distance bound
seeds: 30
network: {name: fat_tree/4}
iterations: 200
time_limit: null
cases:
  bound_1: solver.distance_bound=1
  bound_2: solver.distance_bound=2
  bound_3: solver.distance_bound=3
  no_bound: ""
axis: trial.requests
at: [1, 4]
figures: [acceptance, cost, hops_moved, hops, cpu_seconds]
