"""The rule `survive` as a layer over any solver: plan without it, and then find a fallback for each failure.

layer      solves, finds the fallbacks, and tries other plans if demands had to be given up for them
rerouting  takes servers down in the kernel's load state, and routes their demands again
"""

from placement.solvers.survival.layer import add_fallbacks, solve_with_fallbacks

__all__ = ["add_fallbacks", "solve_with_fallbacks"]
