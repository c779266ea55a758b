"""From an infrastructure and a forecast to a checked plan, with its change list and its evidence.

`recommend` makes the plan, `advice` holds all that follows from it, and `summary` puts that into sentences.
"""
