_target_: placement.Search
threads: null  # null uses every core
bound: true
