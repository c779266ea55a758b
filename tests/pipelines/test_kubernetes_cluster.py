"""One plan and then the next on a real API server and scheduler, with the manual's commands."""

import shutil
import subprocess
from collections import Counter
from dataclasses import replace

import pytest

from placement import Function, Instance, Plan, Pool, Route, Rules
from placement.kubernetes.naming import label_value
from tests.pipelines.exporting import HPA, SITES, estate, export, plan_on, write_base
from tests.pipelines.kubernetes import running_cluster
from tests.pipelines.processes import wait_for
from tests.test_docs import blocks


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("cluster")) as running:
        running.add_nodes({label_value(server): {"cpu": "16", "memory": "64Gi"} for server in SITES})
        yield running


def nodes_of(plan):
    return Counter(label_value(instance.server).lower() for instance in (*plan.instances, *plan.pooled))


def with_spare(problem, spare, **servers):
    routes = plan_on(estate(), **servers).routes
    return Plan.serving(problem, routes, standby=[Instance("web-mail eu", 0, spare)])


@pytest.mark.parametrize("namespace", ["whole", "patched"])
def test_each_pod_is_bound_to_its_plans_server_and_a_move_starts_before_it_stops(
    cluster, namespace, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    cluster.kubectl("create", "namespace", namespace)
    cluster.kubectl("config", "set-context", "--current", "--namespace", namespace)
    keys = {"namespace": namespace, **(write_base(HPA) if namespace == "patched" else {})}
    start, wait = blocks("kubernetes.md", "sh")[0].splitlines()
    prune = blocks("kubernetes.md", "sh")[1]

    def shell(script):
        done = subprocess.run(["bash", "-ec", script], env=cluster.environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def bound():
        return Counter(pod["spec"]["nodeName"] for pod in cluster.pods(namespace))

    def pod_on(node):
        pods = (pod for pod in cluster.pods(namespace) if pod["spec"]["nodeName"] == node)
        return next(pod["metadata"]["uid"] for pod in pods)

    # No autoscaler runs here, so the patched pool gets just the one pod of a Deployment without replicas.
    unscaled = Counter({"y": 2} if namespace == "patched" else {})
    problem = estate(min_instances=2)
    first = with_spare(problem, "y", w1="bern-1", w2="bern-2", m="Zürich/0", v="y")
    export("deploy", problem, first, **keys)
    shell(start)
    wait_for(lambda: bound() == nodes_of(first) - unscaled)
    cluster.make_ready(namespace)
    staying = pod_on("bern-2")

    # One instance moves within Bern, and Zürich's only one leaves for Bern.
    second = with_spare(problem, "y", w1="bern-3", w2="bern-2", m="bern-3", v="y")
    shutil.move("deploy", "earlier")
    export("deploy", problem, second, first, earlier="earlier", **keys)
    shell(start)
    wait_for(lambda: bound() == (nodes_of(first) | nodes_of(second)) - unscaled)
    cluster.make_ready(namespace)
    wait_for(lambda: "bern-1" not in bound())
    shell(wait)
    shell(prune)
    wait_for(lambda: bound() == nodes_of(second) - unscaled)
    assert pod_on("bern-2") == staying

    def budgets():
        found = (budget["status"] for budget in cluster.get("poddisruptionbudgets", namespace))
        return sorted((own["currentHealthy"], own["desiredHealthy"], own["disruptionsAllowed"]) for own in found)

    wait_for(lambda: budgets() == [(1, 1, 0), (1, 1, 0), (2, 2, 0)])


def test_a_site_wide_pool_is_spread_over_its_site_and_a_lost_pod_is_replaced_there(cluster, tmp_path):
    cluster.kubectl("create", "namespace", "pool")
    problem = estate()
    cache = Function("cache", pool=Pool(100, {"cpu": 1}, balance="node"))
    problem = replace(problem, functions=(problem.function["fw"], cache), rules=Rules(drain=("bern-3",)))
    route = Route("v", "video", ("Bern",), (("Bern",), ("Bern",)))
    export(tmp_path, problem, Plan.serving(problem, [route], {("cache", "bern-1"): 4}), namespace="pool")
    cluster.kubectl("apply", "-k", tmp_path / "Bern")

    def bound():
        return Counter(pod["spec"]["nodeName"] for pod in cluster.pods("pool"))

    wait_for(lambda: bound() == {"bern-1": 2, "bern-2": 2})
    cluster.kubectl("cordon", "bern-1")
    try:
        cluster.kubectl("delete", "pods", "-n", "pool", "--field-selector", "spec.nodeName=bern-1", "--force")
        wait_for(lambda: bound() == {"bern-2": 4})
    finally:
        cluster.kubectl("uncordon", "bern-1")
