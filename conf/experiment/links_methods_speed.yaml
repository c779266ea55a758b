# @package _global_
defaults:
  - override /trial: placement
  - _self_
title: The time that the MILP, the genetic algorithm, NSGA-II and the learner take
seeds: 5
time_limit: 600
trial: {requests: 20}
settings:
  abilene: network=topozoo/Abilene
  att: network=topozoo/AttMpls
cases:
  milp: solver=milp solver.least_delay=false iterations=null
  genetic: solver=genetic solver.paths=1
  nsga2: solver=nsga2 solver.paths=1
  modrl: solver=modrl
baseline: milp
figures: [cpu_seconds, objective]
