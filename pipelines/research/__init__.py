"""The papers' experiments, and the claims that they test."""
