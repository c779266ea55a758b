# @package _global_
defaults:
  - override /trial: placement
  - _self_
title: The genetic algorithm, NSGA-II and the learner, where servers run short
seeds: 5
network: {name: topozoo/AttMpls}
trial: {requests: 70}
iterations: 3000  # The three end sooner, with their generations and rounds.
cases:
  search: solver=search
  genetic: solver=genetic solver.paths=1
  nsga2: solver=nsga2 solver.paths=1
  modrl: solver=modrl
baseline: search
figures: [acceptance, nodes, cpu_seconds]
