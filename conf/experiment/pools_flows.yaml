# @package _global_
defaults:
  - pools_paper
  - _self_
title: Cost of scaling pools, by the number of flows
cases:
  ucb_with_cost: solver.keep_routes=false solver.hold_down=36
  packing: solver=packing policy=packing
  elastic: solver=elastic policy=elastic
baseline: ucb_with_cost
axis: trial.flows
at: [100, 300, 500]  # a tenth of a slot's
