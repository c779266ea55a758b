_target_: forecasting.Ets
days: 21
