# @package _global_
defaults:
  - pools_cost
  - _self_
title: Cost of scaling pools, by delay limit
seeds: 1
trial: {slots: 8}
solver: {exploration: 2}
axis: services.max_delay
at: [40, 80, 200]
