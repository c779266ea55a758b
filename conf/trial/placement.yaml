_target_: pipelines.research.experiments.placement.Placement
requests: 20
old: 0  # further requests, that were placed earlier, each on its cheapest route
old_solver: null  # min_min places them by that heuristic instead
migrate: 0  # the share of those that may be placed again
blind_to: []  # terms that the solver does not see
