"""Anytime large-neighbourhood search on the routing kernel, with a lower bound."""
