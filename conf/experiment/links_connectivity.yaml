# @package _global_
defaults:
  - override /admission: none
  - _self_
title: Pruning by entropy alone, and with algebraic connectivity
seeds: 12
trial: {rate: 0, holding: null, standing: 20, steps: 100, warm_up: 0}
iterations: 200
links: {max_risk: 1}  # so that entropy alone marks the links
policy: {period: 20, links: prune}
settings:
  abilene: network=topozoo/Abilene
  nsfnet: network=topozoo/Nsfnet
  att: network=topozoo/AttMpls
axis: links.min_connectivity
at: [0, 0.5, 0.7, 0.9]
figures: [served, interruptions, hops]
