# @package _global_
defaults:
  - override /trial: placement
  - override /workload: balanced
  - override /solver: milp
  - _self_
title: The MILP with flow covers
seeds: 30
iterations: null
time_limit: 600  # never reached: each run ends in a proof
network: {name: sndlib/abilene}
trial: {requests: 5}
workload: {length: 2, link_capacity: 10, server_capacity: 20, rejected: 1}
cases:
  no_cuts: solver.flow_covers=null
  covers: ""
axis: solver.flow_covers
at: [1, 4]
figures: [cpu_seconds, objective, gap]
