"""Carpio et al.'s heuristics: each demand in turn takes a path, and then a server on it for each function."""
