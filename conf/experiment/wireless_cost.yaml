# @package _global_
defaults:
  - override /trial: placement
  - override /workload: wireless
  - _self_
title: Wireless services by LP rounding, search and the ILP
seeds: 30
network: {name: fat_tree/4}
iterations: null
time_limit: 60
cases:
  ilp: solver=milp
  ilp_no_distance: solver=milp trial.blind_to=[relocation,transmission]
  lp_rounding: solver=lp_rounding
  search: solver=search iterations=20000
axis: trial.requests
at: [1, 2, 3, 4]
baseline: ilp
figures: [cost, acceptance, hops_moved, hops, relocation, transmission, seconds]
