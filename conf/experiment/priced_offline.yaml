# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Priced placement of all demands at once
seeds: 10
iterations: 2000
workload: {machines: 8}
settings:  # table 3.2
  bcube_2: network=bcube/2/2
  fat_tree_4: network=fat_tree/4
  fat_tree_6: network=fat_tree/6
  bcube_4: network=bcube/4/2
  random_15: network=waxman/15 workload.functions=5
  random_50: network=waxman/50 workload.functions=15
  random_200: network=waxman/200 workload.functions=20
cases:
  search: solver=search
  max_min: solver=max_min
  min_min: solver=min_min
  random: solver=random_nodes
axis: trial.requests
at: [10, 50, 100]
baseline: search
figures: [objective, cost, acceptance, stretch, seconds]
