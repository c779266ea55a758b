"""The loop that runs a policy through traffic, arrivals and link changes, and what it is judged by."""
