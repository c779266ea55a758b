"""Fetch range queries from Prometheus and the servers that speak its API, and read their answers."""
