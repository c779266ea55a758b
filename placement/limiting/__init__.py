"""Limits on the change list: a cap on its length, and steps that are forbidden for now.

Solvers and policies know neither. Their plan is the goal, and this package finds the best plan on the way to it that
keeps the limits.
"""
