# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Migrating the most wasteful demands
seeds: 30
network: {name: waxman/50}
trial: {old: 40, requests: 10}
workload: {machines: 2}
settings:
  linear: workload.penalty=linear
  root: workload.penalty=root
cases:
  search: solver=search
  route_first: solver=route_first
  viterbi: solver=viterbi
axis: trial.migrate
at: [0, 0.2, 0.4, 0.6, 0.8, 1]
figures: [cost, acceptance, relocation]
