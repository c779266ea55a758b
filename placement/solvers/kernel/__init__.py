"""The compiled core that solvers share: a problem as flat tables, routing on its layered graph, and a load state."""
