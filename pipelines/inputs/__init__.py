"""From settings to what the libraries take: traffic, an infrastructure, link signals, a solver, a problem."""
