# @package _global_
defaults:
  - override /trial: placement
  - _self_
title: Acceptance against the nodes that requests traverse
seeds: 10
time_limit: 600
settings:
  abilene: network=topozoo/Abilene
  nsfnet: network=topozoo/Nsfnet
  att: network=topozoo/AttMpls
cases:
  milp: solver=milp solver.least_delay=false iterations=null
  milp_acceptance_alone: solver=milp solver.least_delay=false iterations=null workload.nodes=0
  search: solver=search
  search_acceptance_alone: solver=search workload.nodes=0
axis: trial.requests
at: [5, 10, 20]
figures: [nodes, active_nodes, acceptance, max_link, busiest_host, cpu_seconds]
