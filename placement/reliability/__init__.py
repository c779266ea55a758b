"""Estimate how links degrade, plan around those that do, and find what a failure would hit."""
