# @package _global_
defaults:
  - override /workload: copies
  - override /policy: immediate
  - _self_
title: Path length by the copies of a function
seeds: 3
links: {stay_up: 1, flaky: 0}
network: {name: random/200/0.032}
trial: {steps: 100, warm_up: 40, holding: 10, standing: 0, rate: 10}
cases:
  full: ""
  unequal_1: admission.costs=unequal admission.iterations=1
  no_functions: workload.length=0
axis: workload.copies
at: [5, 10, 20, 30, 40]
figures: [blocking, hops, ms_per_request]
