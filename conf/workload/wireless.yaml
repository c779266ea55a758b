_target_: placement.workload.wireless.Wireless
branching: 0  # the chance that a function follows a random earlier one
