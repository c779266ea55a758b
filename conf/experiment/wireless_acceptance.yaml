# @package _global_
defaults:
  - override /trial: placement
  - override /workload: wireless
  - _self_
title: Wireless services accepted, by their number
seeds: 30
network: {name: fat_tree/4}
iterations: 200
time_limit: null
cases:
  lp_rounding: solver=lp_rounding
  search: solver=search iterations=5000
axis: trial.requests
at: [1, 2, 4, 6]
figures: [acceptance, cost, cpu_seconds]
