# @package _global_
# Give data.path the machine_usage table of Alibaba's trace of 2018.
defaults:
  - pools_paper
  - _self_
title: Cost of scaling pools, on the load of a real cluster
seeds: 8
cases:
  ucb_with_cost: solver.keep_routes=false solver.hold_down=36
  epsilon_greedy: solver.keep_routes=false solver.hold_down=0 solver.method=epsilon_greedy
  packing: solver=packing policy=packing
  elastic: solver=elastic policy=elastic
baseline: ucb_with_cost
