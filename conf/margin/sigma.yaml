_target_: forecasting.Sigma
sigmas: 3
days: 14  # of errors to learn from
