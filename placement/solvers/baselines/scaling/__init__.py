"""Yao et al.'s methods: route flows one at a time within their delay limits, and grow the pools that they use."""
