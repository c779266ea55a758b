"""The papers' heuristics that round the MILP's linear relaxation."""
