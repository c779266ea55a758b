# @package _global_
defaults:
  - override /trial: pools
  - override /solver: ucb
  - override /policy: learning
  - _self_
title: Cost of scaling pools
seeds: 3
model: {correct: true}
solver: {keep_routes: false}  # Each slot's flows are new, for the baselines too.
settings:
  fat_tree: network=fat_tree/8 services.size=200 trial.link_delay=2
  vl2: network=vl2 services.size=200 trial.link_delay=2
  inter_dc: >-
    network=inter_dc services.size=3000 trial.flows=4000 trial.min_rate=100 trial.max_rate=150 trial.machines=12
    background.low=0.01 background.mean=0.02 background.high=0.05
cases:
  ucb: policy=learning
  no_hold_down: policy=learning solver.hold_down=0
  epsilon_greedy: policy=learning policy.method=epsilon_greedy
  packing: policy=packing
  elastic: policy=elastic
baseline: ucb
figures: [cost, acceptance, deployments, reward, links_used, seconds]
