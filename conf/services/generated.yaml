_target_: placement.workload.catalogue.generate_catalogue
min_length: 1
max_length: 10
nominal_rate: 300  # Mbit/s; sets each function's overhead and queue_rate
paths: 3  # shortest paths for each demand, plus one by the cloud; null allows any walk
downtime: 27.5  # ms for each migration
