# @package _global_
defaults:
  - override /trial: pools
  - override /solver: ucb
  - override /policy: learning
  - _self_
title: One scaler in the setting of Yao et al.
seeds: 5
network: {name: fat_tree/8}
model: {correct: true}
# A tenth of a slot's 2,000 flows run at once.
trial: {flows: 200, duty: 1, link_delay: 2, free_start: false}
# In the paper's cost an instance is paid for once, when it is deployed.
services: {size: 200, deploy_cost: 100, instance_price: 0}
figures: [cost, acceptance, deployments, reward, links_used, seconds]
