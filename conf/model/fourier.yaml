_target_: forecasting.Fourier
max_order: 6
order: null  # null chooses one for each series
half_life: 7  # days
correct: false  # add the recent errors
follow: null  # follow a lasting change of level; null does so unless order is set
