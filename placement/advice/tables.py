"""The parts of some advice as tables. The methods of `Advice` that call these explain the columns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from placement.advice.pools import PoolChange
from placement.explain.evidence import Evidence
from placement.explain.move_reasons import Move
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.networks.exits import exit_nodes
from placement.planning.current.route_text import BETWEEN_NAMES, path_text

if TYPE_CHECKING:
    import pandas as pd


def moves_frame(problem: Problem, moves: Sequence[Move]) -> "pd.DataFrame":
    """Tabulate the moves, each with its reason and what it saves."""
    rows = [
        (
            move.instance.service,
            problem.function_at(move.instance.slot).id,
            move.from_server,
            move.instance.server,
            move.reason,
            move.worth,
        )
        for move in moves
    ]
    return _frame(rows, ["service", "function", "from_server", "server", "why", "worth"])


def pools_frame(problem: Problem, pools: Sequence[PoolChange]) -> "pd.DataFrame":
    """Tabulate each pool's instances on each server, before and after."""
    servers = problem.network.server
    rows = []
    for pool in pools:
        chance = pool.risk.chance if pool.risk else None
        for server in sorted({*pool.before, *pool.after}):
            node = servers[server].node if server in servers else ""
            counts = pool.before.get(server, 0), pool.after.get(server, 0)
            rows.append((pool.name, pool.function, node, server, *counts, pool.load, chance))
    return _frame(rows, ["pool", "function", "node", "server", "before", "after", "load", "chance"])


def routes_frame(problem: Problem, previous: Plan, plan: Plan) -> "pd.DataFrame":
    """Tabulate a plan's routes, each beside its share in the previous plan."""
    exits = exit_nodes(problem.network)
    shares_before = {(route.demand, route.way): route.share for route in previous.routes}
    rows = [
        (
            route.demand,
            route.service,
            route.share,
            shares_before.get((route.demand, route.way), 0),
            route.share * problem.demand[route.demand].rate,
            BETWEEN_NAMES.join(route.servers),
            path_text(problem, route, exits),
        )
        for route in plan.routes
    ]
    return _frame(rows, ["demand", "service", "share", "share_before", "rate", "servers", "path"])


def rejections_frame(problem: Problem, rejections: Mapping[str, str]) -> "pd.DataFrame":
    """Tabulate the demands that are not served, each with the reason and its Mbit/s."""
    rows = [(name, reason, problem.demand[name].rate) for name, reason in rejections.items()]
    return _frame(rows, ["demand", "reason", "rate"])


def risks_frame(evidence: Evidence | None) -> "pd.DataFrame":
    """Tabulate the new plan's risks, each beside its chance if nothing changes. Without evidence there are none."""
    risks = evidence.plan.risks if evidence else ()
    chances_unchanged = evidence.chance_unchanged() if evidence else []
    rows = [
        (risk.kind, risk.name, risk.chance, unchanged, risk.time, risk.share, risk.high, risk.hours)
        for risk, unchanged in zip(risks, chances_unchanged, strict=True)
    ]
    return _frame(rows, ["kind", "name", "chance", "chance_unchanged", "time", "median_share", "high_share", "hours"])


def _frame(rows: Sequence[tuple[object, ...]], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)
