_target_: forecasting.Lstm
hidden: 8
lookback: 3
batch_size: 64
learning_rate: 0.006
max_epochs: 15
patience: 4
