# @package _global_
defaults:
  - override /trial: fit
  - _self_
title: Forecast fit by Fourier order
seeds: 10
axis: model.order
at: [0, 1, 2, 3, 4, 5, 6, 8, 10]
figures: [r2_held_out, r2_fit, wape, coverage]
