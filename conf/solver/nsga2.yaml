_target_: placement.Nsga2
population: 100
generations: 100  # or fewer, if iterations or time_limit ends it
paths: 3  # cheapest paths to try for each leg of a demand that gives none; 1 pays the load no heed
