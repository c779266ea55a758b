_target_: placement.Greedy
paths: 3  # shortest paths to try where a demand gives none
