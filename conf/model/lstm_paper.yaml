_target_: forecasting.PaperLstm
hidden: 8
batch_size: 4
learning_rate: 0.001
max_epochs: 1000
patience: 10
min_delta: 0.001
