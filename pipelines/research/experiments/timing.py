"""Measure CPU time, which other work on the machine changes less than it does the clock."""

import os
from time import process_time


def cpu_seconds() -> float:
    """Return the CPU time of this process and of its ended children, since a large MILP is solved in a child."""
    times = os.times()
    return process_time() + times.children_user + times.children_system
