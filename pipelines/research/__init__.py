"""This package reruns the papers' experiments, and tests their claims."""
