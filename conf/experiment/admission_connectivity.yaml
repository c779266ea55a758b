# @package _global_
defaults:
  - override /workload: copies
  - override /policy: immediate
  - _self_
title: Blocking by connectivity
seeds: 3
links: {stay_up: 1, flaky: 0}
workload: {link_capacity: 2, node_capacity: 3}
trial: {steps: 100, warm_up: 40, holding: 10, standing: 0, rate: 25}
cases:
  full: ""
  unequal_1: admission.costs=unequal admission.iterations=1
  greedy_forward: admission=greedy_forward
  no_functions: workload.length=0
axis: network.name
at: [random/200/0.016, random/200/0.024, random/200/0.032, random/200/0.048, random/200/0.064]
figures: [blocking, hops, ms_per_request]
