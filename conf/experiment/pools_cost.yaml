# @package _global_
defaults:
  - pools_paper
  - _self_
title: Cost of scaling pools, by the price of a deployment
seeds: 12
trial: {deploy_costs: [1, 10, 100, 1000]}
settings:
  fat_tree: network=fat_tree/8
  vl2: network=vl2
  inter_dc: >-
    network=inter_dc services.size=3000 trial.flows=400 trial.min_rate=100 trial.max_rate=150 trial.machines=12
    trial.link_delay=null background.low=0.01 background.mean=0.02 background.high=0.05
# Each slot's flows are routed anew. The paper's scaler never stops an instance, and sites by congestion alone.
cases:
  ucb: solver.keep_routes=false solver.hold_down=36 solver.congestion=1000
  ucb_with_cost: solver.keep_routes=false solver.hold_down=36
  epsilon_greedy: solver.keep_routes=false solver.hold_down=0 solver.method=epsilon_greedy
  packing: solver=packing policy=packing
  elastic: solver=elastic policy=elastic
baseline: ucb
axis: price of a deployment
