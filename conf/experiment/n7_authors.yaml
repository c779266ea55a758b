# @package _global_
# The two-phase study on 7 nodes, for the authors' own demands. Give study.demands their file.
defaults:
  - n7_capacity
study:
  solvers: [search]
