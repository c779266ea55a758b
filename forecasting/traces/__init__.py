"""Read, fetch or generate traffic. Every source returns one regular `Traffic` panel.

A file passes through these steps, which `reader` strings together:

1. `monitors`, `prometheus`, `sndlib` or `tables` turn its content into `Samples`.
2. `series` merges names that were typed in two ways, and drops a total.
3. `rates` brings the values to Mbit/s, with `counters`, `amounts` and `flows`.
4. `grid` puts them on one regular grid of times.
"""
