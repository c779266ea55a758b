_target_: placement.workload.appliances.Appliances
hosts: 5  # the best-connected nodes, which have a server
chains: 2  # of three functions each
rate: 2000  # Mbit/s of a request
link_capacity: 100000
nodes: 1  # the weight of each node that a request traverses; a rejection weighs 100
