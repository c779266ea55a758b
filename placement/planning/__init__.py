"""From an infrastructure and some rates to a problem, and from a plan to what it costs to run.

`loading` reads a planner's files into an `Infrastructure`, which poses a `Problem` for any rates.
A `Planner` solves such problems at the prices in `Costs`.
`loads` and `evaluator` work out how a fixed plan fares over many scenarios, and `operating_cost` adds up the bill.
`current` reads what runs today, `operations` has the calendar and electricity, and `giving_way` puts traffic first.
"""
