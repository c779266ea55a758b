"""From an infrastructure and a forecast to a checked plan with its evidence."""
