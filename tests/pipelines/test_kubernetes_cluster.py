"""Plans of several days on a real API server, scheduler and controllers, with the manual's commands."""

import json
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from pipelines.runs import checkout
from placement import Function, Instance, Plan, Pool, Route, Rules
from placement.kubernetes.naming import label_value
from tests.pipelines import mobile_core
from tests.pipelines.exporting import SITES, estate, export, plan_on
from tests.pipelines.kubernetes import Kubelets, running_cluster
from tests.pipelines.processes import wait_for
from tests.test_docs import blocks

START, PATCH, RETIRE_KEDA, RETIRE, HAND_OVER = blocks("kubernetes.md", "sh")
SCALED_OBJECTS = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: scaledobjects.keda.sh}
spec:
  group: keda.sh
  scope: Namespaced
  names: {kind: ScaledObject, plural: scaledobjects}
  versions:
    - name: v1alpha1
      served: true
      storage: true
      schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    capacity = {"cpu": "16", "memory": "64Gi", "hugepages-1Gi": "8Gi"}
    with running_cluster(tmp_path_factory.mktemp("cluster")) as running:
        running.kubectl("apply", "-f", "-", given=SCALED_OBJECTS)
        running.add_nodes({label_value(server): capacity for server in SITES})
        for site in "AB":
            servers = [server for server, at in mobile_core.SERVERS.items() if at == site]
            running.add_nodes(dict.fromkeys(servers, capacity), site=site)
        yield running


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def update_checkout(problem, plan, current=None, **keys):
    """As place does it."""
    result = export("results", problem, plan, current, earlier="deploy", **keys)
    checkout.update(Path("deploy"), checkout.files_of(result, b"{}"))
    shutil.rmtree("results")
    return result


def retire(cluster):
    cluster.shell(PATCH + RETIRE if Path("deploy/retire.patch").exists() else RETIRE)


def promised(plan):
    """The pods of each function at each site."""
    pods = [(instance.function, instance.server) for instance in plan.pooled]
    pods += [("fw", instance.server) for instance in plan.instances]
    return Counter((function, mobile_core.SERVERS[server]) for function, server in pods)


def running(pods):
    return Counter((pod["metadata"]["labels"]["nf"], mobile_core.SERVERS[pod["spec"]["nodeName"]]) for pod in pods)


def test_no_function_ever_has_fewer_ready_pods_than_its_plan_promises(cluster):
    cluster.use_namespace("core")
    objects = mobile_core.manifests()
    objects["fw"]["spec"]["template"]["spec"]["nodeSelector"] = {"kubernetes.io/hostname": "a3"}
    keys = mobile_core.write_core(objects) | {"namespace": "core"}
    problem = mobile_core.core()
    at_a = mobile_core.plan_at(problem, ["a1", "a2"], ["a1", "a2"])
    at_b = mobile_core.plan_at(problem, ["b1", "b2"], ["b1", "b2"])
    larger = mobile_core.core(280)
    back = mobile_core.plan_at(larger, ["a1", "a2", "a3"], ["a1", "a2"], smfs=4)
    moved = mobile_core.plan_at(larger, ["a1", "a2", "a3"], ["a3", "a2"], smfs=4)

    def day(problem, plan, current, before=None, after="", **more_keys):
        """The old plan's promise holds until the routes are set, and the new one's from then on."""
        began = len(kubelets.history) - 1
        result = update_checkout(problem, plan, current, **keys, **more_keys)
        assert not result.warnings
        cluster.shell(START)
        started = [pod for pod in cluster.pods("core") if pod["status"]["phase"] == "Running"]
        assert running(started) >= promised(plan)
        wait_for(lambda: running(kubelets.history[-1]) >= promised(plan), 10)  # The watch is a moment behind.
        routes_set = len(kubelets.history)
        retire(cluster)
        cluster.shell(after)
        wait_for(lambda: running(cluster.pods("core")) == running(kubelets.history[-1]) == promised(plan), 30)

        assert all(running(pods) >= (before or promised(current)) for pods in kubelets.history[began:routes_set])
        assert all(running(pods) >= promised(plan) for pods in kubelets.history[routes_set - 1 :])
        return result

    def own_pods(*functions):
        return {pod["metadata"]["uid"] for pod in cluster.pods("core") if pod["metadata"]["labels"]["nf"] in functions}

    with Kubelets(cluster, "core") as kubelets:
        cluster.kubectl("apply", "-k", "base")
        by_hand = Counter({("upf", "A"): 2, ("smf", "A"): 3, ("fw", "A"): 1})
        wait_for(lambda: running(kubelets.history[-1]) == by_hand, 30)
        pools = own_pods("upf", "smf")

        # The first export restarts no pool, and copies take over from the firewall.
        adoption = day(problem, at_a, at_a, before=by_hand, after="kubectl delete deployment/fw")
        assert adoption.instructions[-1].endswith("kubectl delete deployment/fw")
        assert own_pods("upf", "smf") == pools
        firewalls = [pod for pod in cluster.pods("core") if pod["metadata"]["labels"]["nf"] == "fw"]
        assert {pod["status"]["qosClass"] for pod in firewalls} == {"Guaranteed"}
        limits = {"cpu": "3", "memory": "1Gi", "hugepages-1Gi": "2Gi"}
        assert limits in [pod["spec"]["containers"][0]["resources"]["limits"] for pod in firewalls]

        day(problem, at_b, at_a)

        # The user gives the SMF an autoscaler, and takes its replicas out as Kubernetes's manual says.
        del objects["smf"]["spec"]["replicas"]
        mobile_core.write_core(objects | {"scaler": mobile_core.autoscaler("smf", "StatefulSet")})
        day(larger, back, at_b)
        cluster.shell(HAND_OVER.replace("deployment/upf", "statefulset/smf"))
        day(larger, moved, back, hand_over=True)
        assert "replicas" not in cluster.kubectl("apply", "view-last-applied", "statefulset/smf").stdout

        # Each pod has at most one budget, and that lets it go.
        assert [service["metadata"]["name"] for service in cluster.get("services", "core")] == ["n6"]
        for pod in cluster.pods("core"):
            name = pod["metadata"]["name"]
            eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
            path = f"/api/v1/namespaces/core/pods/{name}/eviction?dryRun=All"
            wait_for(lambda path=path, eviction=eviction: cluster.call("POST", path, eviction)["code"] == 201, 10)


def test_a_pod_of_ours_is_bound_to_its_server_and_stays_while_an_autoscaler_is_turned_on(cluster):
    cluster.use_namespace("whole")
    problem = estate(min_instances=2)

    def with_spare(**servers):
        return Plan.serving(problem, plan_on(estate(), **servers).routes, standby=[Instance("web-mail eu", 0, "y")])

    def nodes_of(plan):
        return Counter(label_value(instance.server).lower() for instance in (*plan.instances, *plan.pooled))

    def ready(pods):
        return Counter(pod["spec"]["nodeName"] for pod in pods)

    first = with_spare(w1="bern-1", w2="bern-2", m="Zürich/0", v="y")
    second = with_spare(w1="bern-3", w2="bern-2", m="bern-3", v="y")
    with Kubelets(cluster, "whole") as kubelets:
        update_checkout(problem, first, namespace="whole")
        cluster.shell(START)
        wait_for(lambda: ready(kubelets.history[-1]) == nodes_of(first))
        began = len(kubelets.history)
        staying = [pod for pod in kubelets.history[-1] if pod["spec"]["nodeName"] in ("bern-2", "y")]

        # One instance moves within Bern, and Zürich's only one leaves for Bern.
        update_checkout(problem, second, first, namespace="whole", autoscaler="hpa")
        cluster.shell(START)
        wait_for(lambda: ready(kubelets.history[-1]) == nodes_of(second) + Counter([label_value("Zürich/0").lower()]))
        retire(cluster)
        wait_for(lambda: ready(kubelets.history[-1]) == nodes_of(second))
        for pods in kubelets.history[began:]:
            assert len(pods) >= nodes_of(first).total()
            assert all(pod in pods for pod in staying)


def test_the_prune_deletes_our_scaled_objects_and_never_the_autoscaler_that_keda_makes(cluster):
    cluster.use_namespace("keda")
    problem = estate()
    first = plan_on(problem, w1="bern-1", v="y")
    update_checkout(problem, first, namespace="keda", autoscaler="keda")
    cluster.shell(START.splitlines()[0])

    # KEDA does not run here. It would give its autoscaler the labels and annotations of the ScaledObject.
    (scaler,) = (item for item in cluster.get("scaledobjects", "keda") if "cache" in item["metadata"]["name"])
    made = mobile_core.autoscaler("keda-hpa-cache")
    made["metadata"] |= {key: scaler["metadata"][key] for key in ("labels", "annotations")}
    cluster.kubectl("create", "-f", "-", given=json.dumps(made))

    update_checkout(problem, plan_on(problem, v="y"), first, namespace="keda", autoscaler="keda")
    cluster.shell(PATCH + RETIRE_KEDA + RETIRE)
    left = [item["metadata"]["name"] for item in cluster.get("scaledobjects,hpa", "keda")]
    assert left == [scaler["metadata"]["name"], "keda-hpa-cache"]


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
