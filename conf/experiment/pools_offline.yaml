# @package _global_
defaults:
  - override /trial: pools
  - override /solver: ucb
  - override /policy: learning
  - _self_
title: Scalers beside the offline optimum
seeds: 10
time_limit: 60
iterations: null
model: {correct: true}
solver: {keep_routes: false}  # Each slot's flows are new, for the baselines too.
network: {name: inter_dc/6/8/3}
trial: {flows: 8, min_rate: 100, max_rate: 150, duty: 1, slots: 4, machines: 12, free_start: false}
services: {chains: 2, min_length: 1, max_length: 2, size: 400}
cases:
  offline: policy=offline
  ucb: policy=learning
  packing: policy=packing
  elastic: policy=elastic
baseline: offline
figures: [cost, acceptance, deployments, seconds]
