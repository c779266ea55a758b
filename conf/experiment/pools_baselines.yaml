# @package _global_
defaults:
  - pools_paper
  - _self_
title: Cost of scaling pools, by the baselines' details
trial: {deploy_costs: [1, 10, 100, 1000]}
cases:
  ucb_with_cost: solver.keep_routes=false solver.hold_down=36
  packing: solver=packing policy=packing
  elastic: solver=elastic policy=elastic
  packing_keeping: solver=packing policy=packing solver.keep_idle=true
  packing_by_cost: solver=packing policy=packing solver.aim=cost
  elastic_keeping: solver=elastic policy=elastic solver.keep_idle=true
baseline: ucb_with_cost
axis: price of a deployment
