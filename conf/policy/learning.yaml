_target_: placement.policies.scaling.Learning
method: null  # null keeps that of solver=ucb
