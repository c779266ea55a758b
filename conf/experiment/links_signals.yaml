# @package _global_
defaults:
  - override /admission: none
  - _self_
title: Planning with link signals, and without
seeds: 12
trial: {rate: 0, holding: null, standing: 20, steps: 100, warm_up: 0}
iterations: 200
policy: {period: 20}
settings:  # For Interoute, add: '+settings.interoute="network.path=Interoute.gml"'
  abilene: network=topozoo/Abilene
  nsfnet: network=topozoo/Nsfnet
  att: network=topozoo/AttMpls
cases:
  current: policy.links=current
  ignore: policy.links=ignore
  prune: policy.links=prune
  price: policy.links=price
baseline: current
figures: [served, interruptions, hops]
