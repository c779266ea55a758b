"""How rules give way when not all traffic fits.

`promises` says which rules may, `easing` by which steps, and `traffic_first` takes those that the traffic needs.
"""
