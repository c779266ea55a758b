_target_: forecasting.SeasonalNaive
