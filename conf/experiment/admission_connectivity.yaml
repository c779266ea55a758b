# @package _global_
defaults:
  - override /workload: copies
  - override /policy: immediate
  - _self_
title: Blocking by connectivity
seeds: 10
workload: {link_capacity: 2, node_capacity: 3}
links: {stay_up: 1, flaky: 0}
trial: {steps: 50, warm_up: 25, holding: 10, standing: 0, rate: 25}
cases:
  unequal_1: admission.costs=unequal admission.iterations=1
  no_functions: admission.costs=hops admission.iterations=1 workload.length=0
axis: network.name
at: [random/200/0.016, random/200/0.032, random/200/0.064]
figures: [blocking, hops, ms_per_request]
