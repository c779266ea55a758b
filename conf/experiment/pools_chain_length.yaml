# @package _global_
defaults:
  - pools_cost
  - _self_
title: Cost of scaling pools, by chain length
seeds: 1
trial: {slots: 8}
solver: {exploration: 2}
services: {min_length: '${services.max_length}'}
axis: services.max_length
at: [2, 4, 6, 8]
