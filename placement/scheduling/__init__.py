"""The faster of two speeds: with the routes fixed, how many pooled instances run in each step, and where."""
