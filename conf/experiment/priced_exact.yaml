# @package _global_
defaults:
  - override /trial: placement
  - override /workload: priced
  - _self_
title: Priced placement beside the optimum
seeds: 30
network: {name: waxman/7}
workload: {functions: 4}
settings:  # The thesis gives no price for bandwidth.
  cheap_links: workload.link_price=0.001
  usual_links: ""
  dear_links: workload.link_price=0.1
cases:
  search: solver=search
  max_min: solver=max_min
  min_min: solver=min_min
  random: solver=random_nodes
  milp: solver=milp iterations=null time_limit=60
trial: {requests: 1}
baseline: milp
figures: [objective, stretch, seconds]
