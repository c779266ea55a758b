# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Priced placement around old demands
seeds: 20
iterations: 2000
trial: {old: 10}
settings:  # table 3.2
  bcube_2: network=bcube/2/2
  fat_tree_4: network=fat_tree/4
  fat_tree_6: network=fat_tree/6
  bcube_4: network=bcube/4/2
  random_15: network=waxman/15 workload.functions=5 trial.old=5
  random_50: network=waxman/50 workload.functions=15 trial.old=20
cases:
  search: solver=search
  route_first: solver=route_first
  viterbi: solver=viterbi
axis: trial.requests
at: [10, 50, 100]
baseline: search
figures: [objective, cost, acceptance, hops, seconds]
