# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Where functions go in a network of three tiers
seeds: 10
network: {name: three_tier}
trial: {requests: 30}
cases:
  search: solver=search
  max_min: solver=max_min
  min_min: solver=min_min
  random: solver=random_nodes
  viterbi: solver=viterbi
figures: [on_agg, on_core, on_access, cost]
