# The network that `train` was given, with its values for the keys left null. The other networks start from these keys.
name: null  # n7, n45 or one of topohub's
path: null  # GML, GraphML, SNDlib, JSON, or an edge list in CSV or xlsx
servers: null  # a table of your own servers; null makes up equal ones
link_capacity: null  # Mbit/s; null keeps the topology's, or else sizes it from the traffic
server_capacity: null  # cpu, or a mapping by resource; null as above
servers_per_node: null
capacity_factor: null  # sized servers together, over the usual load; null is 1.25
link_factor: null  # a sized link, over the busiest link's usual load; null is 2
link_delay: null  # ms, where neither a delay nor coordinates are known; null is 1
cloud: null  # null adds one only where the servers are made up
cloud_delay: null  # ms, where the cloud's place is not known; null is 5
# The rest is needed only where the file at path does not show it.
source_column: null
target_column: null
capacity_column: null  # or a graph's link attribute
delay_column: null
capacity_unit: null  # as in bit/s
delay_unit: null
# These two are needed only where the file at servers does not show it.
server_columns: null  # its title for a column or a resource, as in {node:Cluster,cpu:Threads}; a label for Kubernetes nodes
in_service: null  # further statuses that mean in service, as in [standby,taint:dedicated]
