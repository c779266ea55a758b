_target_: placement.workload.connections.Balanced
link_capacity: 200
server_capacity: 300
length: 5  # of a chain
rejected: 0.1  # its weight, beside 1 for the fullest link and 1 for the fullest server
