"""Links that degrade: how uncertain they are, how to plan around them, and what a failure would hit."""
