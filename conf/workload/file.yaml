_target_: placement.workload.requests.FromProblem
path: ???  # a problem file: requests are copies of its demands, on its network
