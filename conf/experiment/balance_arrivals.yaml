# @package _global_
defaults:
  - override /workload: balanced
  - override /policy: batches
  - override /admission: none
  - _self_
title: Blocking of batches by their arrival rate
seeds: 10
network: {name: sndlib/nobel-eu}
trial: {steps: 14, warm_up: 6, holding: 3, standing: 0}
workload: {link_capacity: 100, server_capacity: 150, rejected: 1}
links: {stay_up: 1, flaky: 0}
cases:  # The MILP would need minutes for each batch.
  search: solver=search
  widest_path: solver=widest_path
axis: trial.rate
at: [10, 25, 40]
figures: [blocking, max_link, hops, ms_per_request]
