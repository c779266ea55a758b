"""This package has the two-phase study, and the trials, which turn settings and a seed into rows of figures."""
