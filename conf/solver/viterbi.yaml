_target_: placement.Larac
aim: cost
detours: 0  # the cheapest route through the stages, or none
