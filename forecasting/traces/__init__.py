"""Sources of traffic. Each returns one regular Traffic panel."""
