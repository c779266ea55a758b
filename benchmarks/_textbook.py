"""HiGHS on the textbook model, for problems in which each demand only chooses a server.

It has a binary for each demand and server, and one for each server that costs something to open. For a split
demand it has shares in place of the binaries, each at most its server's, and no limit on the number of routes.
"""

from math import inf
from time import perf_counter

import highspy
import networkx as nx
import numpy as np
from scipy.sparse import coo_array

from placement import PlacementError, Problem


def solve_textbook(problem: Problem, seconds: float, seed: int, threads: int) -> tuple[float, float, float]:
    """The objective, the bound and the seconds taken. Writing the model down is not counted."""
    highs = highspy.Highs()
    options = {"output_flag": False, "time_limit": seconds, "random_seed": seed, "mip_rel_gap": 0.0}
    for option, value in (options | {"threads": threads, "parallel": "on" if threads > 1 else "off"}).items():
        highs.setOptionValue(option, value)
    _write_model(problem, highs)
    highspy.Highs.resetGlobalScheduler(True)  # It keeps the number of threads of its first use.
    began = perf_counter()
    highs.run()
    taken = perf_counter() - began
    info = highs.getInfo()
    highspy.Highs.resetGlobalScheduler(True)
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    spared = problem.weight("replications") if len(problem.services) == 1 else 0.0  # The first instance is no replica.
    return info.objective_function_value - spared if found else inf, info.mip_dual_bound - spared, taken


def _write_model(problem: Problem, highs: highspy.Highs) -> None:
    _require_plain(problem)
    demands = list(problem.demand.values())
    servers = problem.network.servers
    functions = [problem.chain(problem.service_of[demand.id])[0] for demand in demands]
    overhead = functions[0].overhead  # of the one service, if any has it
    opening = [server.fixed_cost + server.charges(overhead) for server in servers]
    if len(problem.services) == 1:
        each = zip(opening, servers, strict=True)
        opening = [cost + problem.weight("cloud") * s.cloud + problem.weight("replications") for cost, s in each]
    graph = nx.DiGraph((link.source, link.target, {"weight": link.price}) for link in problem.network.links)
    graph.add_nodes_from(problem.network.node)
    price = dict(nx.all_pairs_dijkstra_path_length(graph))
    costs = [
        d.rate * (price[d.source][s.node] + price[s.node][d.target] + s.charges(f.load))
        for d, f in zip(demands, functions, strict=True)
        for s in servers
    ]
    serves = np.arange(len(costs)).reshape(len(demands), len(servers))
    opened = len(costs) + np.arange(len(servers))

    rows = [(list(own), [1.0] * len(own), 1.0, 1.0) for own in serves]
    for number, server in enumerate(servers):
        for resource in problem.resources:
            loads = [d.rate * f.load.get(resource, 0.0) for d, f in zip(demands, functions, strict=True)]
            room = server.holds(resource) - overhead.get(resource, 0.0)
            if sum(loads) > room:
                rows.append(([*serves[:, number], opened[number]], [*loads, -room], -inf, 0.0))
        if opening[number] and not any(row[0][-1] == opened[number] for row in rows[len(demands) :]):
            rows.append(([*serves[:, number], opened[number]], [1.0] * len(demands) + [-len(demands)], -inf, 0.0))
    split = np.array([problem.service_of[demand.id].split > 1 for demand in demands])
    for shares in serves[split]:
        rows += [([share, is_open], [1.0, -1.0], -inf, 0.0) for share, is_open in zip(shares, opened, strict=True)]
    numbers = np.repeat(np.arange(len(rows)), [len(row[0]) for row in rows])
    columns, weights = (np.concatenate([row[part] for row in rows]) for part in (0, 1))
    matrix = coo_array((weights, (numbers, columns))).tocsr()
    size = len(costs) + len(servers)
    highs.addVars(size, np.zeros(size), np.ones(size))
    highs.changeColsCost(size, np.arange(size), np.array([*costs, *opening]))
    whole = np.r_[serves[~split].ravel(), opened]
    highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger))
    least, most = (np.array([row[part] for row in rows]) for part in (2, 3))
    highs.addRows(len(rows), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


def _require_plain(problem: Problem) -> None:
    alone = all(len(service.demands) == 1 for service in problem.services)
    overheads = any(function.overhead for function in problem.functions)
    plain = len(problem.services) == 1 or (alone and not overheads)
    plain &= all(len(service.chain) == 1 for service in problem.services)
    if not (plain and all(link.capacity == inf for link in problem.network.links)):
        raise PlacementError("The textbook model has no chains and no limited links.")
