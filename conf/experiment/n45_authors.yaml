# @package _global_
# The two-phase study on 45 nodes, for the authors' own demands. Give study.demands their file.
defaults:
  - n45_capacity
seeds: 5
