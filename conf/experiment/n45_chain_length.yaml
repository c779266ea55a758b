# @package _global_
# The two-phase study on 45 nodes, by chain length.
defaults:
  - n45_capacity
seeds: 5
study:
  server_capacities: [2000]
  chain_lengths: [2, 8]
