_target_: forecasting.Boosted
trees: 200
leaves: 32
learning_rate: 0.08
rows: 400000
