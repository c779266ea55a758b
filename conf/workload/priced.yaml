_target_: placement.workload.connections.Priced
functions: 10
max_length: 4  # of a chain
machines: 4  # of 4 cpu, 7 memory and 285 storage, at each node
link_capacity: 100
link_price: 0.01
penalty: linear  # or root, of the hops that an instance moves
penalty_price: 0.02
