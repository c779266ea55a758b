# The public names. Each is imported from here on its first use.

from .errors import PlacementError
from .model.actions import Action, apply_actions
from .model.changeover import list_actions
from .model.checker import Assessment, check
from .model.distance import DistanceCost
from .model.files import (
    read_actions,
    read_plan,
    read_problem,
    write_actions,
    write_fallbacks,
    write_plan,
    write_problem,
)
from .model.forwarding import Edge
from .model.function import Delay, Function, Pool, Radio
from .model.in_force import broken_rules, left_alone
from .model.move_reasons import Move, explain_moves
from .model.network import Link, Network, Node, Server
from .model.plan import Fallback, Instance, Plan, PooledInstance, Route, Sync
from .model.problem import Problem
from .model.reasons import explain_rejections
from .model.rules import Rules
from .model.service import Demand, Service
from .model.shortfall import Shortage, Shortfall, shortfall
from .online.methods import ExactRoute, GreedyForward, Subgradient
from .online.request import Blocking, Decision, Request
from .online.state import LiveState
from .solvers.auto import Auto
from .solvers.base import Result, Solver, Status, Stop
from .solvers.blackbox.solvers import Genetic, Modrl, Nsga2
from .solvers.conflicts import RuleConflictError, refuse_conflicts
from .solvers.fit.keeping import Keeping
from .solvers.fit.ranking import Ranked
from .solvers.fit.solvers import FirstFit, Greedy, RandomFit, RouteFirst, WidestPath
from .solvers.flows.knowledge import Knowledge
from .solvers.flows.larac import Larac
from .solvers.flows.scalers import Elastic, Packing, Ucb
from .solvers.milp.offline import plan_offline
from .solvers.milp.progressive import ProgressiveRounding
from .solvers.milp.rounding import LpRounding
from .solvers.milp.solver import Milp
from .solvers.search.expected import Hedge, Uncertainty
from .solvers.search.solver import Search

__all__ = [
    "Action", "Assessment", "Auto", "Blocking", "Decision", "Delay", "Demand", "DistanceCost", "Edge", "Elastic",
    "ExactRoute", "Fallback", "FirstFit", "Function", "Genetic", "Greedy", "GreedyForward", "Hedge", "Instance",
    "Keeping", "Knowledge", "Larac", "Link", "LiveState", "LpRounding", "Milp", "Modrl", "Move", "Network", "Node",
    "Nsga2", "Packing", "PlacementError", "Plan", "Pool", "PooledInstance", "Problem", "ProgressiveRounding", "Radio",
    "RandomFit", "Ranked", "Request", "Result", "Route", "RouteFirst", "RuleConflictError", "Rules", "Search", "Server",
    "Service", "Shortage", "Shortfall", "Solver", "Status", "Stop", "Subgradient", "Sync", "Ucb", "Uncertainty",
    "WidestPath", "apply_actions", "broken_rules", "check", "explain_moves", "explain_rejections", "left_alone",
    "list_actions", "plan_offline", "read_actions", "read_plan", "read_problem", "refuse_conflicts", "shortfall",
    "write_actions", "write_fallbacks", "write_plan", "write_problem",
]  # fmt: skip
