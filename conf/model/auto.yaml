_target_: forecasting.Blend
members: [last_value, fourier, ets, lstm, boosted]
