# @package _global_
defaults:
  - pools_paper
  - _self_
title: Cost of scaling pools, by chain length
trial: {slots: 8}
services: {min_length: '${services.max_length}'}
cases:
  ucb_with_cost: solver.keep_routes=false solver.hold_down=36
  packing: solver=packing policy=packing
  elastic: solver=elastic policy=elastic
baseline: ucb_with_cost
axis: services.max_length
at: [2, 4, 6, 8]
