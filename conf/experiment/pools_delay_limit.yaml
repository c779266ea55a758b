# @package _global_
defaults:
  - pools_paper
  - _self_
title: Cost of scaling pools, by delay limit
trial: {slots: 4}
settings:
  inter_dc: >-
    network=inter_dc services.size=3000 trial.flows=400 trial.min_rate=100 trial.max_rate=150 trial.machines=12
    trial.link_delay=null background.low=0.01 background.mean=0.02 background.high=0.05
cases:
  ucb_with_cost: solver.keep_routes=false solver.hold_down=36
  packing: solver=packing policy=packing
baseline: ucb_with_cost
axis: services.max_delay
at: [40, 80, 120, 200]
