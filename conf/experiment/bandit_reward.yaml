# @package _global_
defaults:
  - override /trial: bandit
  - override /solver: ucb
  - _self_
title: Reward and regret of the scaler's bandits
seeds: 15
# One new instance, and so an arm for each of the 20 datacentres.
network: {name: inter_dc}
trial: {flows: 24, duty: 1, rounds: 200}
services: {chains: 1, min_length: 1, max_length: 1, size: 4000, link_price: 0, instance_price: 0}
settings:
  uniform: background.low=0.03 background.mean=0.05 background.high=0.1
  permutation: background.low=0.08 background.mean=0.12 background.high=0.3 background.links=0.33
  heavy: background.low=0.3 background.mean=0.4 background.high=0.6 background.links=0.1
  drifting: background.low=0.2 background.mean=0.3 background.high=0.5 background.links=0.33 background.drift=50
cases:
  algorithm_1: solver.method=ucb1 trial.rehearse=true
  ucb1: solver.method=ucb1
  epsilon_10: solver.method=epsilon_greedy solver.exploration=10
  epsilon_50: solver.method=epsilon_greedy solver.exploration=50
  per_link: solver.method=per_link
  discounted: solver.method=discounted
axis: round
figures: [regret, reward, recent_reward, bound]
