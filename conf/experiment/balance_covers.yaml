# @package _global_
defaults:
  - override /trial: placement
  - override /workload: balanced
  - override /solver: milp
  - _self_
title: The MILP with flow covers
seeds: 5
iterations: null
time_limit: 30
network: {name: sndlib/abilene}
trial: {requests: 10}
workload: {length: 2, link_capacity: 12, server_capacity: 30, rejected: 1}
cases:
  no_cuts: solver.flow_covers=null
  covers: ""
axis: solver.flow_covers
at: [1, 2, 3, 4]
figures: [seconds, objective, gap]
