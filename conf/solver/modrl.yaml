_target_: placement.Modrl
episodes: 16  # plans in each round
rounds: 30  # or fewer, if iterations or time_limit ends it
paths: 3  # cheapest paths to try for each leg of a demand that gives none
