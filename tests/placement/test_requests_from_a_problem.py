"""Requests that are copies of a problem file's demands."""

from dataclasses import replace
from random import Random

import pytest

from placement import PlacementError, Pool, write_problem
from placement.networks.topology import Topology
from placement.workload.requests import FromProblem
from tests.placement.problems import line

SPLIT = replace(line(), services=(replace(line().services[0], split=2),))
POOLED = replace(line(), functions=(replace(line().functions[0], load={}, overhead={}, pool=Pool(50, {"cpu": 1})),))


@pytest.mark.parametrize(("problem", "remedy"), [(SPLIT, "Drop its split"), (POOLED, "Drop the pool")])
def test_what_a_request_cannot_have_is_refused(tmp_path, problem, remedy):
    write_problem(problem, tmp_path / "problem.json")
    with pytest.raises(PlacementError, match=remedy):
        FromProblem(tmp_path / "problem.json").source(Topology("unused", problem.network.nodes, ()), Random(0))
