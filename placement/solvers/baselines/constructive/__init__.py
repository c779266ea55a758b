"""The papers' constructive heuristics, which add routes one by one to a partial solution that keeps every limit."""
