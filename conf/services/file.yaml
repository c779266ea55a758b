path: ???
paths: null  # shortest paths for each demand, plus one by the cloud; null allows any walk
downtime: 0  # ms for each migration
