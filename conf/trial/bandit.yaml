_target_: pipelines.research.experiments.bandit.Bandit
flows: 240
min_rate: 100  # Mbit/s
max_rate: 150
duty: 0.1  # the share of a slot for which a flow lasts
machines: 12  # instances that a server holds
link_delay: null  # ms on every link; null keeps the network's
rounds: 1000
rehearse: false  # ucb1 tries placements for nothing before each round, as in the paper's algorithm 1
