# The network that `train` was given. The other networks start from these keys.
name: null  # n7, n45 or one of topohub's
path: null  # GML, GraphML, SNDlib, JSON, or a CSV edge list
link_capacity: null  # Mbit/s; null keeps the topology's, or else sizes it from the traffic
server_capacity: null  # cpu, or a mapping by resource; null as above
servers_per_node: null
capacity_factor: 1.25  # sized servers together, over the usual load
link_factor: 2  # a sized link, over the busiest link's usual load
link_delay: 1  # ms, where neither a delay nor coordinates are known
cloud: true
cloud_delay: 5  # ms, where the cloud's place is not known
