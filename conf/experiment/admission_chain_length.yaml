# @package _global_
defaults:
  - override /workload: copies
  - override /policy: immediate
  - _self_
title: Blocking by chain length
seeds: 10
network: {name: random/200/0.027}
links: {stay_up: 1, flaky: 0}
trial: {steps: 50, warm_up: 25, holding: 10, standing: 0, rate: 10}
settings:
  both_5: workload.limit=both workload.copies=5
  bandwidth_5: workload.limit=bandwidth workload.copies=5
  node_5: workload.limit=node workload.copies=5
  both_20: workload.limit=both workload.copies=20
  bandwidth_20: workload.limit=bandwidth workload.copies=20
  node_20: workload.limit=node workload.copies=20
cases:
  unequal_1: admission.costs=unequal admission.iterations=1
axis: workload.length
at: [1, 5, 9]
figures: [blocking, hops, ms_per_request]
