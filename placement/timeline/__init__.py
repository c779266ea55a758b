"""The loop that runs a policy through real traffic, and what it is judged by."""
