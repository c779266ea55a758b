_target_: placement.ExactRoute
time_limit: 60  # seconds for each request
shortcut: false  # skip the MILP where the shortest path fits, and so is its optimum
