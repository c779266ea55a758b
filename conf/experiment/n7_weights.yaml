# @package _global_
# The two-phase study on 7 nodes, with each term minimised alone.
defaults:
  - n7_capacity
seeds: 20
study:
  server_capacities: [1000]
  chain_lengths: [4, 7, 10]
  minimise: [migrations, replications, cloud]
  solvers: [search]
