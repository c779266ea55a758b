# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Where functions go in a network of three tiers
seeds: 10
trial: {requests: 30}
cases:
  max_min: solver=max_min
  min_min: solver=min_min
  random: solver=random_nodes
  viterbi: solver=viterbi
axis: network.name
at: [three_tier/4/3, three_tier/4/6, three_tier/4/9]  # access nodes at each aggregation node
figures: [on_agg, on_core, on_access, cost]
