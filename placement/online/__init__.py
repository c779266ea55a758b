"""Admitting requests one at a time on a live state (Nguyen, chapter 5)."""
