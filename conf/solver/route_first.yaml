_target_: placement.RouteFirst
paths: 50  # to try for each demand
