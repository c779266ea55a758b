# @package _global_
defaults:
  - override /trial: fit
  - _self_
title: Forecast fit by Fourier order
seeds: 100
# The paper learns from three slots of 20 minutes, and does not say how often it samples them.
settings:
  three_slots: data.step=30s data.days=1 trial.history=120 trial.slots=40
  three_days: ""
axis: model.order
at: [0, 1, 2, 3, 4, 5, 6, 8, 10]
figures: [r2_held_out, r2_fit, wape, coverage]
