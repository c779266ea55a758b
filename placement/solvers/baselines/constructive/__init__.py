"""The papers' constructive heuristics, which build a plan on one board that keeps every limit."""
