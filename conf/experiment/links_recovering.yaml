# @package _global_
defaults:
  - override /admission: none
  - _self_
title: Re-planning on links that recover quickly
seeds: 8
trial: {rate: 0, holding: null, standing: 20, steps: 100, warm_up: 0}
iterations: 200
network: {name: topozoo/AttMpls}
links: {flaky: 0, steps: 100, stay_down: 0.1, min_connectivity: 0.5}
policy: {links: prune, migrate: 0}  # algorithm 1, lines 10 and 11
cases:
  once: policy.period=1000 policy.links=ignore policy.pause=false
  every_10: policy.period=10
axis: links.stay_up
at: [0.99, 0.9, 0.7, 0.5, 0.2]
baseline: once
figures: [availability]
