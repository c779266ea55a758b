"""When to plan, and for which rates."""
