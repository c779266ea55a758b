"""The chances of overload: against a known distribution, and in a replay against what `place` said and what came."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.schedule import COSTS, SIZE, Sites
from forecasting import SeasonalNaive
from pipelines.reports.replay import ReplayReport
from placement import ForecastPeak, Lookahead, check, replay
from placement.advice.asking import ask
from placement.planning.chances import chance_on_paths
from placement.planning.loads import Loads
from placement.simulation.calibration import score_chances
from tests.placement.test_asking import START, make_world


@pytest.mark.parametrize("errors", [stats.laplace(), stats.t(3), stats.expon()], ids=["laplace", "t", "exponential"])
@pytest.mark.parametrize("chance", [0.003, 0.02, 0.1, 0.5, 0.9])
def test_a_few_hundred_paths_give_about_the_true_chance(errors, chance):
    shares = 1 + 0.05 * (errors.rvs((200, 336), random_state=0) - errors.isf(chance))
    assert 1 / 1.5 < chance_on_paths(shares).mean() / chance < 1.6


def test_a_burst_beyond_every_path_has_a_chance_and_a_certain_load_has_none():
    paths = np.linspace(0.2, 0.8, 300)
    near, far, full, overfull = chance_on_paths(np.array([paths, paths / 2, paths * 0 + 1, paths * 0 + 1.01])).mean(1)
    assert 0.01 > near > far > 0
    assert (full, overfull) == (0, 1)


@pytest.mark.parametrize("has_paths", [True, False])
def test_the_replay_scores_the_chances_that_place_reports(has_paths):
    planner, recording = make_world(6)
    scenarios = recording.draw_scenarios(START).scaled(1.5)
    scenarios = scenarios if has_paths else replace(scenarios, errors=None)
    actual = recording.actual * 1.6
    actual[:, START + 5] = np.nan
    recording = replace(recording, actual=actual, draw_scenarios=lambda _: scenarios)
    advice = ask(ForecastPeak(), planner, scenarios)

    (bands,) = score_chances([[Loads.of(planner.rows, advice.plan)] * 6], recording, period=6)

    servers = [risk for risk in advice.risks if risk.kind == "server"]
    given = np.array([risk.chances[scenarios.time_of(lead)] for risk in servers for lead in range(5)])
    usages = [check(planner.problem(rates), advice.plan).usage for rates in actual[:, START : START + 5].T]
    came = np.array([usage.server_share[risk.name] > 1 for risk in servers for usage in usages])
    assert given.sum() > 0.5
    assert came.any()
    for band in bands:
        inside = (band.low <= given) & ((given < band.high) | (band.high == 1))
        assert band[2:] == pytest.approx((inside.sum(), given[inside].sum(), came[inside].sum()), abs=1e-5)


def test_a_replay_reports_the_overloads_of_pools(tmp_path, capsys):
    sites = Sites.generate(2, days=8, scored=12)
    sites.traffic.values[0, -3] = 40 * SIZE
    policies = {"lookahead": Lookahead()}
    result = replay(
        sites.infrastructure(), sites.traffic, policies, model=SeasonalNaive(), holdout=12, period=1, costs=COSTS
    )
    report = ReplayReport(result, (), {})

    for policy, counts in result.counts.groupby("policy"):
        ready = counts.pivot_table("instances", "node", "ds").to_numpy()
        assert report.metrics[f"{policy}/overloads_seen"] == (sites.traffic.values[:, -12:] > SIZE * ready).sum() > 0
        bands = result.chances[result.chances["policy"] == policy]
        assert report.metrics[f"{policy}/overloads_expected"] == pytest.approx(bands["expected"].sum())
        assert bands["steps"].sum() == ready.size

    report.show()
    report.write_page(tmp_path / "report.html")
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "Overloads expected" in text
        assert "too few to judge" in text
