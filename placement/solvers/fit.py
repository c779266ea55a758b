"""The paths and names that version 0.1's recipe for a new solver imports: `fit.board` and `fit.strategies`."""

import sys

from placement.solvers.baselines.constructive.partial_solution import PartialSolution

Board = PartialSolution
first_fit = PartialSolution.first_fit

# This module stands in for both of those, as `os` provides `os.path`.
board = strategies = sys.modules[__name__]
sys.modules[f"{__name__}.board"] = board
sys.modules[f"{__name__}.strategies"] = strategies
