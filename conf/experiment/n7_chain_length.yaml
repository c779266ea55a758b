# @package _global_
# The two-phase study on 7 nodes, by chain length.
defaults:
  - n7_capacity
study:
  server_capacities: [1000]
  chain_lengths: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
