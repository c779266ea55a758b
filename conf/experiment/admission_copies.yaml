# @package _global_
defaults:
  - override /workload: copies
  - override /policy: immediate
  - _self_
title: Path length by the copies of a function
seeds: 10
network: {name: random/200/0.032}
links: {stay_up: 1, flaky: 0}
trial: {steps: 50, warm_up: 25, holding: 10, standing: 0, rate: 10}
cases:
  unequal_1: admission.costs=unequal admission.iterations=1
  hops_1: admission.costs=hops admission.iterations=1
  no_functions: admission.costs=hops admission.iterations=1 workload.length=0 workload.copies=20
axis: workload.copies
at: [5, 10, 20, 40]
figures: [blocking, hops, ms_per_request]
