# @package _global_
defaults:
  - override /admission: none
policy:  # Places the new requests of each step around the old ones.
  _target_: placement.policies.windows.Windows
  period: 1
  links: current
  pause: false
  migrate: 0
  patient: false
trial:
  batched: true
