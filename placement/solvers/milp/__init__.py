"""The exact model: one mixed-integer linear program, built with PuLP and solved by HiGHS.

Start at `solver`. `builder` puts the program together: `model`, `flows` and `shares` make its variables, `limits`,
`pools`, `delays`, `rules` and `failures` its rows, and `costs` its objective. `highs` solves it, `solutions` turns the
values into a checked plan, `dive` finds one near values that make none, and `ties` chooses among equal plans.
"""
