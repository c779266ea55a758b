# @package _global_
defaults:
  - override /trial: placement
  - _self_
title: The genetic algorithm, NSGA-II and the learner, where links run short
seeds: 5
network: {name: topozoo/AttMpls}
workload: {rate: 25000}
iterations: 3000  # The three end sooner, with their generations and rounds.
cases:
  search: solver=search
  genetic: solver=genetic solver.paths=1
  nsga2: solver=nsga2 solver.paths=1
  modrl: solver=modrl
  genetic_3_paths: solver=genetic
axis: trial.requests
at: [5, 20, 60]
baseline: search
figures: [acceptance, nodes, cpu_seconds]
