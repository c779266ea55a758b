"""What each command tells its user: a few lines in the terminal, and one self-contained page."""
