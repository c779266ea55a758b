_target_: placement.GreedyForward
