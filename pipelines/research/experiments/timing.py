"""CPU time, which other work on the machine changes less than it does the clock."""

import os
from time import process_time


def cpu_seconds() -> float:
    """Of this process and of those that it has ended: a large MILP is solved in a process of its own."""
    times = os.times()
    return process_time() + times.children_user + times.children_system
