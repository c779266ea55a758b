# @package _global_
defaults:
  - links_signals
  - _self_
title: Planning with link signals, by how far a link degrades
seeds: 10
workload: {link_capacity: 12000}
axis: links.degradation
at: [0.5, 0.7, 1]
