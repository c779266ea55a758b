_target_: forecasting.Conformal
level: 0.99
days: 14  # of errors to learn from
