# @package _global_
defaults:
  - override /trial: fit
  - _self_
title: Forecast fit by the length of the history
seeds: 30
data: {step: 30s, days: 1}
trial: {slots: 40}
model: {order: 5}
axis: trial.history
at: [80, 120, 160, 200, 240]  # two to six slots of 20 minutes
figures: [r2_held_out, r2_fit, wape, coverage]
