# @package _global_
defaults:
  - override /admission: none
  - _self_
title: Entropy and connectivity, by p and q
seeds: 12
trial: {rate: 0, holding: null, standing: 1, steps: 100, warm_up: 0}
iterations: 1
network: {name: topozoo/AttMpls}
links: {flaky: 0, steps: 100}
policy: {period: 1000, links: ignore}
settings:
  q_0.1: links.stay_down=0.1
  q_0.5: links.stay_down=0.5
  q_0.8: links.stay_down=0.8
  q_0.9: links.stay_down=0.9
axis: links.stay_up
at: [0.99, 0.9, 0.7, 0.5, 0.2]
figures: [link_entropy, connectivity]
