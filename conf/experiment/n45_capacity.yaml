# @package _global_
# The two-phase study on 45 nodes, by server capacity.
defaults:
  - n7_capacity
  - override /network: n45
seeds: 12
study:
  server_capacities: [1000, 2000, 3000]
  first_solver: greedy
  solvers: [greedy]
