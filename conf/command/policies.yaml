# @package _global_
autoscaler:  # Kubernetes' reactive rule on each pool, with the policy's counts as its floor
  on_top: false  # in place, export.autoscaler implies it for a target up to 0.9
  target: null  # the share of its size that an instance should carry; null is tuned in replay, rules.fill in an export, and else 0.8
  window_minutes: null  # a pool shrinks only to the highest count asked for in this time; null is tuned in replay, and else 5

# fill: the share of each capacity that a plan may use
# payback: hours within which a move must pay for itself; null is one period, and for lookahead follows from the costs
# replicas_by_hour: start the services' own replicas for the busy hours, and stop them after
policy:
  static: {_target_: placement.simulation.static.Static}
  autoscaler: {_target_: placement.simulation.reactive.Reactive, target: null, window_minutes: null}  # null is tuned
  observed: {_target_: placement.policies.periodic.PastPeak, hours: 0, fill: 1, payback: null}
  overprovisioned: {_target_: placement.policies.periodic.PastPeak, share: 0.8, fill: 1, payback: null}
  full_peak: {_target_: placement.policies.periodic.PastPeak, fill: 1, payback: null}
  recent_peak: {_target_: placement.policies.periodic.PastPeak, hours: 24, fill: 1, payback: null}
  threshold: {_target_: placement.policies.threshold.Threshold, high: 0.9, low: 0.5, fill: 0.75, cool_down: 3, payback: null}
  forecast_mean: {_target_: placement.policies.periodic.ForecastPeak, fill: 1, payback: null}
  forecast_upper: {_target_: placement.policies.periodic.ForecastPeak, upper: true, fill: 1, payback: null}
  lookahead: {_target_: placement.policies.lookahead.Lookahead, caution: 1, payback: null, replicas_by_hour: true}
  oracle: {_target_: placement.policies.periodic.Oracle, fill: 1, payback: null}
  ucb: {_target_: placement.policies.scaling.Learning}
  discounted: {_target_: placement.policies.scaling.Learning, method: discounted}
  ucb1: {_target_: placement.policies.scaling.Learning, method: ucb1}
  epsilon_greedy: {_target_: placement.policies.scaling.Learning, method: epsilon_greedy}
  packing: {_target_: placement.policies.scaling.Resizing}
  elastic: {_target_: placement.policies.scaling.Resizing, forecast: false}
  offline: {_target_: placement.policies.scaling.Offline}
