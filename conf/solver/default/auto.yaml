# The solver of place when none is chosen. A policy then plans with the search that replay uses.
defaults: [auto, _self_]
max_variables: null  # null is as in solver=auto; giving it chooses that solver
