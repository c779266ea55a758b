# @package _global_
defaults:
  - override /workload: balanced
  - override /policy: batches
  - override /admission: none
  - _self_
title: Blocking of batches by capacity
seeds: 10
network: {name: sndlib/abilene}
trial: {steps: 20, warm_up: 6, holding: 3, standing: 0, rate: 4}
workload: {rejected: 2.5}
settings:
  links_10: workload.link_capacity=10
  links_20: workload.link_capacity=20
  links_40: workload.link_capacity=40
links: {stay_up: 1, flaky: 0}
cases:
  search: solver=search
  widest_path: solver=widest_path
axis: workload.server_capacity
at: [30, 50, 100]
figures: [blocking, max_link, hops, ms_per_request]
