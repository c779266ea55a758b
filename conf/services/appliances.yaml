_target_: placement.workload.appliances.appliance_catalogue
chains: 2  # of three functions each
paths: null  # shortest paths for each demand, plus one by the cloud; null allows any walk
downtime: 0  # ms for each migration
