_target_: forecasting.LastValue
