# @package _global_
defaults:
  - override /trial: placement
  - override /workload: wireless
  - _self_
title: Wireless services by their number and the network's size
seeds: 30
network: {name: fat_tree/4}
iterations: null
time_limit: 60
settings:
  k_4: network=fat_tree/4
  k_6: network=fat_tree/6
  k_8: network=fat_tree/8
cases:
  lp_rounding: solver=lp_rounding time_limit=600
  search: solver=search iterations=4000
axis: trial.requests
at: [2, 6, 8]
figures: [seconds, acceptance, cost]
