"""The infrastructure and its costs, and how rates become a Problem."""
