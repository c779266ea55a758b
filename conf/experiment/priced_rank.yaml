# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Max-Min and Min-Min by the weights of their rank
seeds: 10
trial: {requests: 30}
workload: {machines: 8}
settings:
  bcube: network=bcube/2/2
  fat_tree: network=fat_tree/4
cases:
  max_min: solver=max_min
  min_min: solver=min_min
axis: solver.alpha
at: [0, 0.2, 0.4, 0.6, 0.8, 1]
figures: [cost, acceptance]
