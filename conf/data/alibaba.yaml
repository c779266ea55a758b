_target_: forecasting.traces.alibaba.cluster_load
path: null  # a usage or batch table of the 2017 or 2018 trace; null generates load in their style
metric: null  # cpu (the default), memory, disk, net_in or net_out; for batch tables, tasks (the default) or instances
summed: false  # one series for the cluster, not one for each machine
step: 20min
machines: 10  # of generated load
days: 8  # of generated load
seed: ${seed}
