# @package _global_
calendar:
  windows: null  # outside these, nothing is moved or rerouted, as in Mon-Fri 02:00-04:00, or a list of such
  scaling_needs_window: false  # pools, too, grow and shrink only in a window
  maintenance_file: null  # when servers must be empty: server, start, end
  timezone: null  # the local clock, for traffic in UTC, as in Europe/Berlin
energy:  # for servers that have idle_watts and full_watts
  price: null  # of a kWh, or by site, as in {Bern:0.21,Zurich:0.24}
  carbon: null  # grams of CO2 for a kWh, given like price
  path: null  # either or both over time: time, site, price, carbon
