_target_: placement.Subgradient
costs: full  # or unequal, hops
iterations: 4
lengthening: 10  # of a route that did not fit, before the next iteration
