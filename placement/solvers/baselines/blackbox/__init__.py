"""Solvers that choose only the servers, and learn from the scores of many whole plans: by evolution or by rewards."""
