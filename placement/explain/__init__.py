"""What a plan means for its operator: the change list, reasons for moves, shortages and risks."""
