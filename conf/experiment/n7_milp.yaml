# @package _global_
# The two-phase study on 7 nodes, with the MILP beside the heuristics.
defaults:
  - n7_capacity
seeds: 1
study:
  server_capacities: [1000]
  chain_lengths: [1, 2, 3, 4]
  solvers: [milp, search, greedy, first_fit, random_fit]
