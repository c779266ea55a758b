_target_: placement.workload.connections.Copies
limit: both  # or bandwidth, node: which capacity is scarce
copies: 20  # nodes that have each function
length: 5  # of a chain
node_capacity: null  # null is the limit's
link_capacity: null
