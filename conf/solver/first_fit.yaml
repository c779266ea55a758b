_target_: placement.FirstFit
paths: 3  # shortest paths to try where a demand gives none
