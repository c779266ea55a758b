"""Turn tables of time series, long or wide, into samples.

`reading` finds the table in a file by its `header`. `sampling` then strips its `margins`, has `layout` work out what
each column is for, and parses the values with their `units`.
"""
