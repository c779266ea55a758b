# @package _global_
# The two-phase study on 45 nodes, by server capacity.
defaults:
  - n7_capacity
  - override /network: n45
seeds: 1
time_limit: 120
study:
  server_capacities: [500, 1000, 1500, 2000, 2500, 3000]
  first_solver: greedy
  solvers: [greedy, first_fit, random_fit]
