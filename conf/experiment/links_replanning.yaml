# @package _global_
defaults:
  - override /admission: none
  - _self_
title: Re-planning against one plan for all time
seeds: 10
trial: {rate: 0, holding: null, standing: 30, steps: 200, warm_up: 0}
iterations: 300
network: {name: topozoo/AttMpls}
links: {flaky: 0}
settings:
  q_0.1: links.stay_down=0.1
  q_0.5: links.stay_down=0.5
  q_0.8: links.stay_down=0.8
  q_0.9: links.stay_down=0.9
cases:
  once: policy.period=1000
  every_5: policy.period=5
  every_10: policy.period=10
  every_100: policy.period=100
axis: links.stay_up
at: [0.99, 0.95, 0.9, 0.7, 0.5]
baseline: once
figures: [availability]
