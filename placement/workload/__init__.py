"""This package holds what is asked of a network: the services of named traffic series, and generated requests."""
