"""One run of a simulation or an experiment: from a config and a seed to rows of figures."""
