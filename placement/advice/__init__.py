"""From an infrastructure and a forecast to a checked plan, with its change list and its evidence.

`recommend` makes the plan by `asking` a policy, which goes on from the `last_run`. `one_problem` makes it without one.
`advice` holds all that follows from the plan, `verdict` and `summary` put that into sentences, and `tables` into rows.
"""
