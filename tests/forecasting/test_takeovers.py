"""A fall is no fault if its traffic turns up in another series."""

import numpy as np
import pytest

from forecasting import check_traffic
from tests.forecasting.panels import daily, panel


def fallen(left, gained, lasting=6):
    giver, taker, other = daily(21, 100), daily(21, 20, seed=1), daily(21, 300, seed=2)
    taker[-6:][:lasting] += gained * giver[-6:][:lasting]
    giver[-6:] *= left
    return panel(giver, taker, other)


def doubts(traffic):
    return [(found.series, found.start) for found in check_traffic(traffic).findings if found.doubtful]


def test_traffic_that_moves_to_another_demand_is_believed_at_once():
    traffic = fallen(left=0.01, gained=1.0)
    assert doubts(traffic) == []
    assert not np.isnan(check_traffic(traffic).without_faults().values).any()


@pytest.mark.parametrize(
    "case",
    [
        {"left": 0.01, "gained": 0.0},
        {"left": 0.0, "gained": 1.0},
        {"left": 0.01, "gained": 5.0},
        {"left": 0.01, "gained": 1.0, "lasting": 1},
    ],
    ids=["nothing jumps", "no trickle is left", "a larger burst", "a short burst"],
)
def test_any_other_fall_is_in_doubt_from_its_start(case):
    traffic = fallen(**case)
    assert doubts(traffic) == [("a>n0", traffic.time_of(len(traffic) - 6))]


def test_a_small_series_that_jumps_explains_no_fall_of_all_the_others():
    traffic = fallen(left=0.05, gained=0.0)
    traffic.values[1, -6:] *= 3
    traffic.values[2, -6:] *= 0.05
    assert [name for name, _ in doubts(traffic)] == ["a>n0", "a>n2"]


def test_a_series_that_falls_silent_during_a_change_of_routing_is_still_in_doubt():
    silent = daily(21, 30, seed=3)
    silent[-6:] = 0
    assert [name for name, _ in doubts(panel(*fallen(left=0.01, gained=1.0).values, silent))] == ["a>n3"]
