"""The papers' heuristics, scalers and comparators."""
