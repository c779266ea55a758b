_target_: pipelines.research.experiments.pools.Pools
flows: 2000
min_rate: 10  # Mbit/s
max_rate: 60
duty: 0.1  # the share of a slot for which a flow lasts
machines: 4  # instances that a server holds
link_delay: null  # ms on every link; null keeps the network's
slots: 36
noise: 0.1  # of each flow, about the cluster's load
free_start: true  # whether the first slot's instances are there already
bursts: 0  # the spread of a random factor on each slot's whole load
deploy_costs: []  # price the same plans at each of these, in place of services.deploy_cost
