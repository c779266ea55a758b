"""Problem in, checked plan out.

>>> network = Network((Node("a"), Node("b")), (Link("a", "b", capacity=100),), (Server("a/0", "a", {"cpu": 50}),))
>>> web = Service("web", chain=("fw",), demands=(Demand("a>b", "a", "b", rate=80),))
>>> problem = Problem(network, (Function("fw", load={"cpu": 0.5}),), (web,))
>>> result = Auto().solve(problem, stop=Stop(seconds=5))
>>> str(result.status), result.plan.routes[0].servers, result.assessment.terms["max_server"]
('optimal', ('a/0',), 0.8)
"""

from placement.errors import PlacementError
from placement.model.actions import Action, apply_actions
from placement.model.changeover import list_actions
from placement.model.checker import Assessment, check
from placement.model.distance import DistanceCost
from placement.model.files import read_actions, read_plan, read_problem, write_actions, write_plan, write_problem
from placement.model.forwarding import Edge
from placement.model.function import Delay, Function, Pool, Radio
from placement.model.network import Link, Network, Node, Server
from placement.model.plan import Instance, Plan, PooledInstance, Route, Sync
from placement.model.problem import Problem
from placement.model.reasons import explain_rejections
from placement.model.service import Demand, Service
from placement.solvers.auto import Auto
from placement.solvers.base import Result, Solver, Status, Stop
from placement.solvers.fit.solvers import FirstFit, Greedy, RandomFit
from placement.solvers.milp.solver import Milp
from placement.solvers.search.solver import Search

__all__ = [
    "Action",
    "Assessment",
    "Auto",
    "Delay",
    "Demand",
    "DistanceCost",
    "Edge",
    "FirstFit",
    "Function",
    "Greedy",
    "Instance",
    "Link",
    "Milp",
    "Network",
    "Node",
    "PlacementError",
    "Plan",
    "Pool",
    "PooledInstance",
    "Problem",
    "Radio",
    "RandomFit",
    "Result",
    "Route",
    "Search",
    "Server",
    "Service",
    "Solver",
    "Status",
    "Stop",
    "Sync",
    "apply_actions",
    "check",
    "explain_rejections",
    "list_actions",
    "read_actions",
    "read_plan",
    "read_problem",
    "write_actions",
    "write_plan",
    "write_problem",
]  # fmt: skip
