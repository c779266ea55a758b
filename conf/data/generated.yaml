_target_: forecasting.generate_traffic
days: 50
max_flows: 3  # for each pair of nodes
max_rate: 100  # Mbit/s
noise: 0.1
seed: ${seed}
