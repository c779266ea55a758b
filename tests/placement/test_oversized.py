"""Demands that are too large for one server."""

from dataclasses import replace

import pytest

from placement import Demand, Function, Network, Node, Pool, Problem, Rules, Server, Service
from placement.explain.oversized import describe_oversized, oversized_demands

DPI = Function("dpi", load={"cpu": 0.001}, overhead={"cpu": 2})
SERVERS = (Server("small", "a", {"cpu": 30}), Server("big", "a", {"cpu": 60}))


def one_demand(rate, function=DPI, servers=SERVERS, split=1, **rules):
    service = Service("web", ("dpi",), (Demand("d", "a", "a", rate),), split=split)
    return Problem(Network((Node("a"),), (), servers), (function,), (service,), rules=Rules(**rules))


def test_the_sentences_give_the_overload_and_both_keys():
    assert describe_oversized(oversized_demands(one_demand(80_000))) == (
        "Demand d is too large for one server: at 80 Gbit/s, its dpi would put the largest, big, at 137%. "
        "To spread it over servers, set split on the service web, or give dpi a pool with pool.balance: node."
    )
    assert describe_oversized([]) == ""


@pytest.mark.parametrize(
    "problem",
    [
        one_demand(58_000),
        one_demand(80_000, split=2),
        one_demand(80_000, Function("dpi", pool=Pool(1000, {"cpu": 1}, balance="node"))),
        one_demand(80_000, replace(DPI, overhead={"cpu": 70})),
        one_demand(80_000, servers=(Server("cloud", "a", cloud=True),)),
    ],
)
def test_what_fits_or_is_divided_or_would_not_be_helped_is_left_out(problem):
    assert oversized_demands(problem) == []


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (one_demand(52_000, fill=0.8), "big, at 90%, above fill 0.8."),
        (one_demand(40_000, drain=("big",)), "small, at 140%."),
        (one_demand(80_000, Function("dpi", pool=Pool(1000, {"cpu": 1}))), "big, at 133%."),
        (one_demand(80_000, servers=(*SERVERS, Server("cloud", "a", cloud=True))), "137%, so only a cloud can take it"),
        (one_demand(80_000, replace(DPI, replicable=False)), "web and make dpi replicable"),
    ],
)
def test_rules_pools_and_clouds_are_allowed_for(problem, words):
    assert words in describe_oversized(oversized_demands(problem))
