_target_: placement.RandomFit
paths: 3  # shortest paths to try where a demand gives none
