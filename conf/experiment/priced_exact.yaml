# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Priced placement beside the optimum
seeds: 30
time_limit: 60
network: {name: waxman/7}
workload: {functions: 4}
cases:
  search: solver=search
  max_min: solver=max_min
  min_min: solver=min_min
  random: solver=random_nodes
  milp: solver=milp iterations=null
axis: trial.requests
at: [1, 5]
baseline: milp
figures: [objective, stretch, seconds]
