# @package _global_
# The two-phase study on 7 nodes, with the MILP beside the heuristics.
defaults:
  - n7_capacity
seeds: 10
time_limit: 300
study:
  server_capacities: [1000]
  chain_lengths: [1, 2, 3]
  solvers: [search, milp, greedy, first_fit, random_fit]
