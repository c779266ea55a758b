"""Problem in, checked plan out.

>>> from placement import Auto, Demand, Function, Link, Network, Node, Problem, Server, Service, Stop
>>> network = Network((Node("a"), Node("b")), (Link("a", "b", capacity=100),), (Server("a/0", "a", {"cpu": 50}),))
>>> web = Service("web", chain=("fw",), demands=(Demand("a>b", "a", "b", rate=80),))
>>> problem = Problem(network, (Function("fw", load={"cpu": 0.5}),), (web,))
>>> result = Auto().solve(problem, stop=Stop(seconds=5))
>>> str(result.status), result.plan.routes[0].servers, result.assessment.terms["max_server"]
('optimal', ('a/0',), 0.8)
"""

import lazy_loader

# The names are in __init__.pyi. They load on first use, so that reading a file need not wait for the solvers.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
