# @package _global_
defaults:
  - override /trial: placement
  - override /workload: wireless
  - _self_
title: Wireless services by LP rounding, search and the ILP
seeds: 30
network: {name: fat_tree/4}
iterations: 200  # nodes of the ILP's tree
time_limit: null
cases:
  ilp: solver=milp solver.least_delay=false
  ilp_no_distance: solver=milp solver.least_delay=false trial.blind_to=[relocation,transmission]
  lp_rounding: solver=lp_rounding
  search: solver=search iterations=5000
axis: trial.requests
at: [1, 4]
baseline: ilp
figures: [cost, acceptance, hops_moved, hops, relocation, transmission, cpu_seconds]
