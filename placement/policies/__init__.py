"""When to plan, and for what."""
