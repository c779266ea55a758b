"""How much growth an infrastructure can take, until when, and what to buy. `study` is what the other modules ask."""
