"""The checks that traffic passes before any model sees it."""
