# @package _global_
defaults:
  - override /services: pooled
solver:
  _target_: placement.Ucb
  method: per_link  # or discounted, ucb1 (over whole placements), epsilon_greedy
  hold_down: 6  # slots for which an instance stays after it was last needed
  fill: 0.95  # of an instance, at the rates planned for
  congestion: 1  # the weight of the fullest link beside the cost
  discount: 0.95  # for discounted
  exploration: 10  # for epsilon_greedy: slot t explores with the chance exploration / t
  keep_routes: true  # a flow stays on a route that still fits
  state: null  # an earlier run's output folder or learned.json, to go on from
  measured: null  # a CSV of the link loads since then: source, target, load
