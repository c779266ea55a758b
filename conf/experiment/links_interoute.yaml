# @package _global_
# Give network.path the Internet Topology Zoo's Interoute.gml.
defaults:
  - override /trial: placement
  - _self_
title: Acceptance against the nodes that requests traverse, on a large network
seeds: 10
time_limit: 600
trial: {requests: 20}
cases:
  search: solver=search iterations=20000  # HiGHS does not end here.
  milp_acceptance_alone: solver=milp solver.least_delay=false iterations=null workload.nodes=0
figures: [nodes, active_nodes, acceptance, max_link, cpu_seconds]
