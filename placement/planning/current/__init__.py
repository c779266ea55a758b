"""The current plan, from a user's tables.

`running` reads the instances and `route_table` the routes. `fitting` and `sharing` find the routes that are not given.
"""
