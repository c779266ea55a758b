# @package _global_
defaults:
  - override /trial: placement
  - override /workload: balanced
  - _self_
title: Progressive rounding beside its lower bound
seeds: 10
iterations: 10000
trial: {requests: 100}
settings:  # table 4.1
  abilene: network=sndlib/abilene workload.link_capacity=200 workload.server_capacity=300
  abilene_limited: network=sndlib/abilene workload.link_capacity=100 workload.server_capacity=150
  germany: network=sndlib/nobel-germany workload.link_capacity=200 workload.server_capacity=350
  germany_limited: network=sndlib/nobel-germany workload.link_capacity=100 workload.server_capacity=200
cases:
  search: solver=search
  progressive_rounding: solver=progressive_rounding iterations=200
baseline: search
figures: [objective, acceptance, max_link, max_server, gap, seconds]
