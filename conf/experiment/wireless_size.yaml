# @package _global_
defaults:
  - override /trial: placement
  - override /workload: wireless
  - _self_
title: Wireless services by their number and the network's size
seeds: 8
network: {name: fat_tree/4}
iterations: 200
time_limit: null
settings:
  k_4: network=fat_tree/4
  k_6: network=fat_tree/6
  k_8: network=fat_tree/8
cases:
  lp_rounding: solver=lp_rounding
  search: solver=search iterations=5000
axis: trial.requests
at: [2, 8]
figures: [cpu_seconds, acceptance, cost]
