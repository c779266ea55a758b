# @package _global_
defaults:
  - override /admission: none
  - _self_
title: Finding the period again as the links get worse
seeds: 10
iterations: 200
network: {name: topozoo/AttMpls}
trial: {rate: 0, holding: null, standing: 20, steps: 400, warm_up: 0}
links: {steps: 0, flaky: 0, stay_up: 1, stay_down: 0.95, decline: 0.03, min_connectivity: 0.5}
policy: {links: prune, migrate: 0}  # algorithm 1, lines 10 and 11
cases:
  once: policy.period=1000
  every_100: policy.period=100
  every_10: policy.period=10
  found_once: policy.drift=1
  found_again: ""
baseline: once
figures: [availability, period]
