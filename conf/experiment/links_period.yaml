# @package _global_
defaults:
  - override /admission: none
  - _self_
title: The best time between two plans
seeds: 24
trial: {rate: 0, holding: null, standing: 20, steps: 100, warm_up: 0}
iterations: 200
network: {name: topozoo/AttMpls}
links: {flaky: 0, steps: 100, min_connectivity: 0.5}
policy: {links: prune, migrate: 0}  # algorithm 1, lines 10 and 11
settings:
  p_0.9_q_0.1: links.stay_up=0.9 links.stay_down=0.1
  p_0.5_q_0.5: links.stay_up=0.5 links.stay_down=0.5
  p_0.995_q_0.98: links.stay_up=0.995 links.stay_down=0.98
  p_0.97_q_0.93: links.stay_up=0.97 links.stay_down=0.93
cases:
  fixed: ""
  bracket: policy.period=null policy.tuner=bracket
  gradient: policy.period=null policy.tuner=gradient
  gradient_10: policy.period=null policy.tuner=gradient policy.gain=10
  gradient_1000: policy.period=null policy.tuner=gradient policy.gain=1000
axis: policy.period
at: [3, 5, 10, 20, 50, 100]
figures: [availability, last_period]
