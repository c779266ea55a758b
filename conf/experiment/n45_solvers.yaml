# @package _global_
# The two-phase study on 45 nodes, with each heuristic.
defaults:
  - n45_capacity
seeds: 5
study:
  server_capacities: [2000]
  solvers: [greedy, first_fit, random_fit]
