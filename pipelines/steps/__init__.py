"""The work of each command, from config to results."""
