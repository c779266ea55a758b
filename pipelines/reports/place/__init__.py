"""What `place` tells its user. `report` gathers the figures, the tables and the page, and `console` prints."""
