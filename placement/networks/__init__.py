"""Topologies from files and by name, and the servers, capacities and cloud that make one a Network."""
