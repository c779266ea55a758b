"""A pool's schedule as its autoscaler's floor, judged by KEDA's and Kubernetes's documented rules."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from placement import Function, Pool, Rules, Schedule
from placement.kubernetes import KubernetesExporter
from tests.pipelines.exporting import HPA, KEDA, estate, export, plan_on, write_base
from tests.pipelines.kubernetes import build

HOUR = timedelta(hours=1)
NOON = datetime(2026, 3, 2, 12)
PROBLEM = estate()
PROBLEM = replace(PROBLEM, functions=(PROBLEM.function["fw"], replace(PROBLEM.function["cache"], start_minutes=20)))
PLAN = plan_on(PROBLEM, v="y")
READY = [1] * 6 + [2, 1, 1, 5] + [1] * 8  # for 18 hours from noon: two pods at 18:00, and five at 21:00


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def schedule(ready=READY, start=NOON):
    return Schedule.of(PROBLEM, start, HOUR, {("cache", "y"): ready})


def spec_of(kind, folder="out"):
    (found,) = (item["spec"] for item in build(f"{folder}/1e3") if item["kind"] == kind)
    return found


def windows(scaler):
    keys = ("timezone", "start", "end", "desiredReplicas")
    return [tuple(trigger["metadata"][key] for key in keys) for trigger in scaler["triggers"][1:]]


@pytest.mark.parametrize("own", [False, True])
def test_keda_orders_each_steps_pods_ahead_and_the_plans_where_the_schedule_ends(own):
    keys = write_base(KEDA) if own else {"autoscaler": "keda"}
    export("out", PROBLEM, PLAN, schedule=schedule(), timezone="Europe/Zurich", **keys)
    scaler = spec_of("ScaledObject")
    assert "replicas" not in spec_of("Deployment")
    assert scaler["minReplicaCount"] == 1
    assert scaler["triggers"][0]["metadata"]["value"] == ("60" if own else "90")
    assert windows(scaler) == [
        ("Europe/Zurich", "0 6 * * *", "0 12 * * *", "3"),
        ("Europe/Zurich", "40 17 * * *", "0 19 * * *", "2"),
        ("Europe/Zurich", "40 20 * * *", "0 22 * * *", "5"),
    ]


def test_a_schedule_with_a_zone_is_written_in_utc_and_a_second_day_counts_until_the_plan_expires():
    start = NOON.replace(tzinfo=timezone(2 * HOUR))
    two_days = schedule([1] * 24 + [1, 1, 4] + [1] * 21, start)
    keys = {"autoscaler": "keda", "timezone": "Europe/Zurich", "schedule": two_days}
    export("out", PROBLEM, PLAN, expires=start + 24 * HOUR, **keys)
    assert windows(spec_of("ScaledObject")) == []
    export("out", PROBLEM, PLAN, expires=start.astimezone(UTC) + 48 * HOUR, **keys)
    assert windows(spec_of("ScaledObject")) == [("UTC", "40 11 * * *", "0 13 * * *", "4")]


@pytest.mark.parametrize(("hours", "minimum"), [(5, 1), (6, 2), (18, 5)])
def test_one_minimum_has_all_that_must_be_ordered_before_the_next_plan(hours, minimum):
    export("out", PROBLEM, PLAN, schedule=schedule(), expires=NOON + hours * HOUR, **write_base(HPA))
    assert spec_of("HorizontalPodAutoscaler")["minReplicas"] == minimum


def test_a_formula_that_would_hide_the_triggers_gets_the_peak_as_its_minimum():
    formula = "  advanced: {scalingModifiers: {formula: sessions, target: '2'}}\n"
    result = export("out", PROBLEM, PLAN, schedule=schedule(), **write_base(KEDA + formula))
    scaler = spec_of("ScaledObject")
    assert (scaler["minReplicaCount"], windows(scaler)) == (5, [])
    assert any("scalingModifiers" in notice for notice in result.notices)


def test_each_rise_passes_the_tolerance_and_no_trigger_asks_for_more_than_the_peak():
    export("out", PROBLEM, PLAN, schedule=schedule([10, 11, 20, 24, 25, 26] + [10] * 18), autoscaler="keda")
    scaler = spec_of("ScaledObject")
    assert scaler["minReplicaCount"] == 11
    assert windows(scaler) == [("UTC", "40 13 * * *", "40 14 * * *", "20"), ("UTC", "40 14 * * *", "0 18 * * *", "26")]


@pytest.mark.parametrize(("fill", "target"), [(1.0, 90), (0.7, 70)])
def test_a_full_pool_is_beyond_the_tolerance_of_its_default_target(fill, target):
    export("out", replace(PROBLEM, rules=Rules(fill=fill)), PLAN, autoscaler="hpa")
    assert spec_of("HorizontalPodAutoscaler")["metrics"][0]["resource"]["target"]["averageUtilization"] == target


def test_without_an_autoscaler_the_plans_count_runs_and_a_higher_schedule_is_a_warning():
    result = export("out", PROBLEM, PLAN, schedule=schedule())
    assert spec_of("Deployment")["replicas"] == 3
    assert "cache on y (5, not 3)" in result.warnings[0]


def test_replicas_that_were_applied_stay_until_they_are_handed_over():
    export("first", PROBLEM, PLAN)
    keys = {"autoscaler": "keda", "schedule": schedule()}
    export("on", PROBLEM, PLAN, PLAN, earlier="first", **keys)
    export("still", PROBLEM, PLAN, PLAN, earlier="on", **keys)
    export("handed", PROBLEM, PLAN, PLAN, earlier="still", hand_over=True, **keys)
    export("after", PROBLEM, PLAN, PLAN, earlier="handed", **keys)
    replicas = [spec_of("Deployment", folder).get("replicas") for folder in ("on", "still", "handed", "after")]
    assert replicas == [5, 5, None, None]


def test_the_old_floor_holds_until_the_routes_are_set():
    export("first", PROBLEM, PLAN, schedule=schedule([1] * 23 + [4]), autoscaler="keda")
    rerouted = plan_on(PROBLEM, v="y", w1="bern-1")
    export("out", PROBLEM, rerouted, PLAN, schedule([2] + [1] * 23), earlier="first", autoscaler="keda")
    assert [window[3] for window in windows(spec_of("ScaledObject", "out-start"))] == ["4", "2"]
    assert [window[3] for window in windows(spec_of("ScaledObject"))] == ["2"]
    assert Path("out/workloads.json").read_text() == Path("out-start/workloads.json").read_text()


def test_no_floor_falls_while_the_data_is_in_doubt():
    first = export("first", PROBLEM, PLAN, schedule=schedule(), autoscaler="keda")
    exporter = KubernetesExporter(autoscaler="keda", earlier="first")
    quiet = schedule([1] * 12 + [2] + [1] * 11)
    (held,) = exporter.export(PROBLEM, PLAN, "out", current=PLAN, schedule=quiet, may_shrink=False).sites.workloads
    assert set(held.floor) >= {change for change in first.sites.workloads[0].floor if change[1] > 1}


def test_no_count_and_no_request_falls_while_the_data_is_in_doubt():
    def problem_with(cpu, memory, size):
        firewall = Function("fw", overhead={"cpu": cpu, "memory": memory})
        return replace(PROBLEM, functions=(firewall, Function("cache", pool=Pool(size, {"cpu": 1}))))

    first, second = problem_with(2, 1, size=100), problem_with(1, 2, size=300)
    export("first", first, plan_on(first, v="y", w1="bern-1"))
    plan = plan_on(second, v="y", w1="bern-1")
    result = KubernetesExporter(earlier="first").export(second, plan, "out", may_shrink=False)
    cache, firewall = sorted(result.sites.workloads, key=lambda workload: workload.function)
    assert (len(plan.pooled), cache.pods) == (1, 3)
    assert firewall.requests == {"cpu": "2000m", "memory": "2048Mi"}
