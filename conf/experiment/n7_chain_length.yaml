# @package _global_
# The two-phase study on 7 nodes, by chain length.
defaults:
  - n7_capacity
study:
  server_capacities: [1000]
  chain_lengths: [2, 4, 6, 8, 10]
