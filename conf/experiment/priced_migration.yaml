# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Migrating the most wasteful demands
seeds: 40
network: {name: waxman/50}
trial: {old: 20, requests: 10, old_solver: min_min}
workload: {functions: 15, machines: 8}
settings:  # The thesis gives no price for the penalty.
  linear: workload.penalty=linear
  root: workload.penalty=root
  dear_linear: workload.penalty=linear workload.penalty_price=0.05
  dear_root: workload.penalty=root workload.penalty_price=0.05
cases:
  route_first: solver=route_first
  viterbi: solver=viterbi
axis: trial.migrate
at: [0, 0.2, 0.4, 0.6, 0.8, 1]
figures: [cost, acceptance, relocation]
