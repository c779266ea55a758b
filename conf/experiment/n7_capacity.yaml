# @package _global_
# The two-phase study on 7 nodes, by server capacity. The other experiments start from this one.
defaults:
  - override /model: lstm_paper
seeds: 10
iterations: 10000
study:
  demands: null  # a CSV of rates, in place of generated traffic and its forecast
  shift: 6  # steps from the first placement to the second
  server_capacities: [250, 500, 1000, 1500, 3000]
  chain_lengths: [null]  # null draws each from 1 to 10
  minimise: [all]  # or migrations, replications, cloud: that term first, and the others as tie-breakers
  first_solver: search
  solvers: [search, greedy, first_fit, random_fit]
