# @package _global_
defaults:
  - override /admission: none
  - _self_
title: Re-planning against one plan for all time
seeds: 5
trial: {rate: 0, holding: null, standing: 20, steps: 100, warm_up: 0}
iterations: 200
network: {name: topozoo/AttMpls}
links: {flaky: 0, steps: 100, min_connectivity: 0.5}
policy: {links: prune, migrate: 0}  # algorithm 1, lines 10 and 11
settings:
  q_0.1: links.stay_down=0.1
  q_0.5: links.stay_down=0.5
  q_0.8: links.stay_down=0.8
  q_0.9: links.stay_down=0.9
cases:
  once: policy.period=1000 policy.links=ignore policy.pause=false
  every_5: policy.period=5
  every_10: policy.period=10
  every_100: policy.period=100
  at_once: policy.period=1 policy.links=current policy.pause=false trial.steps=3  # scored before any link changes
axis: links.stay_up
at: [0.99, 0.9, 0.7, 0.5, 0.2]
baseline: once
figures: [availability]
