# @package _global_
defaults:
  - override /workload: copies
  - override /policy: immediate
  - _self_
title: Blocking by load
seeds: 10
network: {name: random/200/0.032}
links: {stay_up: 1, flaky: 0}
trial: {steps: 50, warm_up: 25, holding: 10, standing: 0, rate: 10}
settings:
  both_20: workload.limit=both
  bandwidth_20: workload.limit=bandwidth
  node_20: workload.limit=node
  both_5: workload.limit=both workload.copies=5
  bandwidth_5: workload.limit=bandwidth workload.copies=5
  node_5: workload.limit=node workload.copies=5
cases:
  full: ""
  unequal_1: admission.costs=unequal admission.iterations=1
  unequal_2: admission.costs=unequal admission.iterations=2
  hops_1: admission.costs=hops admission.iterations=1
  hops_2: admission.costs=hops admission.iterations=2
  greedy_forward: admission=greedy_forward
axis: trial.rate
at: [5, 10, 15]
figures: [blocking, blocked_no_path, blocked_overload, blocked_retried, hops, ms_per_request]
