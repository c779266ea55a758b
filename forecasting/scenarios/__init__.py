"""Weighted scenarios of the traffic ahead, each for all series together."""
