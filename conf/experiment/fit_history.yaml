# @package _global_
defaults:
  - override /trial: fit
  - _self_
title: Forecast fit by the length of the history
seeds: 10
model: {order: 5}
axis: trial.history
at: [144, 216, 288, 432]
figures: [r2_held_out, r2_fit, wape, coverage]
