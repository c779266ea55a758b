_target_: placement.policies.scaling.Resizing
forecast: true
