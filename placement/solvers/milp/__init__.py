"""The exact model: one mixed-integer linear program, built with PuLP and solved by HiGHS.

Start at `solver`. `builder` puts the program together: `model` and `flows` make its variables, `limits`, `delays` and
`rules` its rows, and `costs` its objective. `highs` solves it, and `solutions` turns the values into a checked plan.
"""
