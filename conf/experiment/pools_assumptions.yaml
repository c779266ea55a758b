# @package _global_
defaults:
  - pools_paper
  - _self_
title: Cost of scaling pools, by what the paper leaves open
seeds: 8
trial: {deploy_costs: [1, 10, 100, 1000]}
settings:
  no_background: background.low=0 background.mean=0 background.high=0
  uneven_background: background.low=0.3 background.mean=0.4 background.high=0.6 background.links=0.33
  bursts: trial.bursts=0.25
  running_price: services.instance_price=10
cases:
  ucb_with_cost: solver.keep_routes=false solver.hold_down=36
  packing: solver=packing policy=packing
  elastic: solver=elastic policy=elastic
baseline: ucb_with_cost
axis: price of a deployment
