"""The papers' trials, each from settings and a seed to rows of figures, and the two-phase study."""
