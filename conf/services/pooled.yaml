_target_: placement.workload.pooled.pooled_catalogue
chains: 12  # each series passes one of them
min_length: 3
max_length: 4
max_delay: 200  # ms
size: 500  # Mbit/s that one instance takes in
deploy_cost: 10  # for each new instance
deploy_delay: 5  # ms, on a pool that grows
instance_price: 1  # an hour, as are the next two
processing_price: 0.005  # for each Mbit/s into a function
link_price: 0.01  # for each Mbit/s on a link of 1,000; a wider link is cheaper
paths: null  # shortest paths for each demand, plus one by the cloud; null allows any walk
downtime: 0  # ms for each migration
