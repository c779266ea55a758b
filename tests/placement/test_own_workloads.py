"""The export changes as little of the user's own workloads as it can, and refuses what would break them."""

import json
import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from placement import Milp, PlacementError, Rules, Search, Stop, shares_by_place
from placement.kubernetes import INDEX, KubernetesExporter
from placement.model.usage import measure
from tests.pipelines.exporting import estate, export, plan_on
from tests.pipelines.kubernetes import build
from tests.pipelines.mobile_core import NAMES, autoscaler, container, core, manifests, plan_at, write_core
from tests.programs import program

PROBLEM = core()
AT_A = plan_at(PROBLEM, ["a1", "a2"], ["a1", "a2"])
AT_B = plan_at(PROBLEM, ["b1", "b2"], ["b1", "b2"])


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def together(folder):
    """The objects of all of an export's folders in one build, by kind and name."""
    Path("all").mkdir(exist_ok=True)
    folders = [f"../{path}" for path in sorted(Path(folder).glob("*/"))]
    Path("all/kustomization.yaml").write_text(json.dumps({"resources": folders}))
    return {(item["kind"], item["metadata"]["name"]): item for item in build("all")}


def pod_of(workload):
    return workload["spec"]["template"]["spec"]


def naming(**deployments):
    return NAMES | {"deployments": NAMES["deployments"] | deployments}


def test_a_pool_gets_only_its_count_and_the_shared_objects_are_there_once():
    keys = write_core(manifests() | {"scaler": autoscaler("fw")})
    result = export("out", PROBLEM, AT_B, AT_A, **keys)
    base = {(item["kind"], item["metadata"]["name"]): item for item in build("base")}
    for folder, counts in (("out", (0, 2)), ("out-start", (2, 2))):
        found = together(folder)
        for name, count in zip(("upf-a", "upf-b"), counts, strict=True):
            assert found["Deployment", name]["spec"] == base["Deployment", name]["spec"] | {"replicas": count}
        assert found["StatefulSet", "smf"]["spec"] == base["StatefulSet", "smf"]["spec"]
        assert all(found[key] == base[key] for key in base if key[0] in ("Service", "ConfigMap", "PodDisruptionBudget"))
        assert (("Deployment", "fw") in found) == (folder == "out-start")
        scalers = [item for (kind, _), item in found.items() if kind == "HorizontalPodAutoscaler"]
        assert all(item["spec"]["scaleTargetRef"]["name"] == item["metadata"]["name"] for item in scalers)
        assert Counter(kind for kind, _ in found)["PodDisruptionBudget"] == 2  # The user's, and the firewalls'.

    (config,) = (name for kind, name in base if kind == "ConfigMap")
    alone = [item for item in build("out/B") if item["kind"] == "Deployment"]
    assert {pod_of(item)["containers"][0]["envFrom"][0]["configMapRef"]["name"] for item in alone} == {config}
    assert any(text.endswith("delete deployment/fw horizontalpodautoscaler/fw") for text in result.instructions)


def test_a_base_is_read_as_kustomize_renders_it(monkeypatch):
    grow = [{"op": "replace", "path": "/spec/template/spec/containers/1/resources/limits/cpu", "value": 3}]
    names = NAMES | {"deployments": {key: f"eu-{name}" for key, name in NAMES["deployments"].items()}}
    patches = [{"target": {"name": "upf-a"}, "patch": json.dumps(grow)}]
    keys = write_core(manifests(), names, namePrefix="eu-", namespace="core", patches=patches)
    kustomize = Path(program("kustomize"))
    with monkeypatch.context() as bare:
        bare.setenv("PATH", "")
        with pytest.raises(PlacementError, match="Put kustomize or kubectl on the PATH"):
            KubernetesExporter(**keys).pod_needs(PROBLEM)

    monkeypatch.setenv("PATH", str(kustomize.parent), prepend=os.pathsep)
    assert KubernetesExporter(**keys).pod_needs(PROBLEM).sizes["upf"]["cpu"] == 7
    export("out", PROBLEM, AT_B, **keys)
    assert together("out")["Deployment", "eu-upf-b"]["spec"]["replicas"] == 2


@pytest.mark.parametrize("solver", [Search(1), Milp()], ids=["search", "milp"])
def test_the_planner_knows_whole_pods_and_host_ports(solver):
    keys = write_core(manifests())
    problem = replace(core(380), rules=Rules(fill=0.8))
    problem = replace(problem, services=(replace(problem.services[0], split=2), problem.services[1]))
    needs = KubernetesExporter(**keys).pod_needs(problem)
    assert needs.sizes["upf"] == {"cpu": 4.5, "memory": 3, "pages": 2, "exclusive port 2152/UDP": 1}
    assert needs.sizes["fw"] == {"cpu": 3, "memory": 2, "pages": 1}  # with a sidecar, and a core and a page to round up

    plan = solver.solve(needs.on_problem(problem), stop=Stop(iterations=50)).plan
    assert not plan.rejected
    assert [count for (function, _), count in plan.pool_sizes.items() if function == "upf"] == [1] * 5


def test_the_problem_without_its_pods_is_the_users_own_again():
    needs = KubernetesExporter(**write_core(manifests())).pod_needs(PROBLEM)
    assert needs.on_problem(PROBLEM) != PROBLEM
    assert needs.off_problem(needs.on_problem(PROBLEM)) == PROBLEM


def test_a_host_port_does_not_make_a_server_look_half_full():
    problem = KubernetesExporter(**write_core(manifests())).pod_needs(PROBLEM).on_problem(PROBLEM)
    plan = plan_at(PROBLEM, ["a1", "a2"], ["a3", "a2"])
    assert shares_by_place(problem, measure(problem, plan))["server a1"] == pytest.approx(4.5 / 16)


@pytest.mark.parametrize(("fill", "is_noted"), [(1.0, True), (0.8, False)])
def test_an_autoscaler_that_would_outgrow_the_plan_is_noted(fill, is_noted):
    keys = write_core(manifests() | {"scaler": autoscaler("upf-a")})
    result = export("out", replace(PROBLEM, rules=Rules(fill=fill)), AT_A, **keys)
    assert any("set rules.fill=0.8" in notice for notice in result.notices) == is_noted


def test_pods_that_their_server_cannot_hold_whole_are_refused():
    objects = manifests()
    pod_of(objects["fw"])["containers"].append(container("tap", 14))
    with pytest.raises(PlacementError, match=r"The pods on a1.*more of cpu"):
        export("out", PROBLEM, AT_A, **write_core(objects))


@pytest.mark.parametrize(("own", "cores"), [(2, "3"), (8, 8), (15, "3")], ids=["too few", "enough", "no room"])
def test_pinned_cores_stay_whole_and_as_many_as_they_were_where_that_fits(own, cores):
    objects = manifests()
    pod_of(objects["fw"])["containers"][0]["resources"]["limits"]["cpu"] = own
    export("out", PROBLEM, plan_at(PROBLEM, ["a1", "a2"], ["a3", "a2"]), **write_core(objects))
    (firewall,) = (item for item in build("out/A") if "a3" in item["metadata"].get("annotations", {}).values())
    resources = pod_of(firewall)["containers"][0]["resources"]
    assert resources["limits"] == {"cpu": cores, "memory": "1Gi", "hugepages-1Gi": "2048Mi"}
    assert resources["requests"].items() <= resources["limits"].items()


def test_a_pod_is_sized_so_that_the_users_autoscaler_finds_it_at_its_target():
    objects = manifests() | {"scaler": autoscaler("fw")}
    pod_of(objects["fw"])["containers"][0]["resources"] = {}
    result = export("out", PROBLEM, AT_A, **write_core(objects))
    assert "3125m" in [workload.requests.get("cpu") for workload in result.sites.workloads]  # 2.5 cores are 80%.


def test_a_strategy_that_stops_first_is_kept_and_its_interruption_is_reported():
    objects = manifests()
    objects["fw"]["spec"]["strategy"] = {"type": "Recreate"}
    pod_of(objects["fw"])["containers"][0]["ports"] = [{"containerPort": 4500, "hostPort": 4500}]
    keys = write_core(objects)
    export("out", PROBLEM, AT_A, **keys)
    (warning,) = export("next", core(90), AT_A, AT_A, earlier="out", **keys).warnings
    assert "on a1 restarts" in warning
    assert "traffic is interrupted" in warning

    # If it starts first, the new pod would wait for ever for the old one's port.
    del objects["fw"]["spec"]["strategy"]
    result = export("next", core(90), AT_A, AT_A, earlier="out", **write_core(objects))
    assert not result.changes
    assert any("no room to restart" in notice for notice in result.notices)


def static_address(objects):
    networks = json.dumps([{"name": "n3", "ips": ["10.0.3.1/24"]}])
    objects["upf-a"]["spec"]["template"]["metadata"]["annotations"] = {"k8s.v1.cni.cncf.io/networks": networks}


def static_attachment(objects):
    config = json.dumps({"plugins": [{"ipam": {"type": "static", "addresses": [{"address": "10.0.6.1/24"}]}}]})
    objects["n6-net"] = {"kind": "NetworkAttachmentDefinition", "metadata": {"name": "n6"}, "spec": {"config": config}}
    objects["fw"]["spec"]["template"]["metadata"]["annotations"] = {"k8s.v1.cni.cncf.io/networks": "n4, n6@eth2"}


def idle_at_zero(objects):
    spec = {"scaleTargetRef": {"name": "upf-a"}, "idleReplicaCount": 0}
    objects["scaler"] = {"kind": "ScaledObject", "metadata": {"name": "upf"}, "spec": spec}


@pytest.mark.parametrize(
    ("damage", "names", "message"),
    [
        (static_address, NAMES, "upf-a has the static address 10.0.3.1/24, but the plan runs 2 pods"),
        (static_attachment, NAMES, "fw has the static address 10.0.6.1/24"),
        (idle_at_zero, NAMES, "upf has idleReplicaCount"),
        (lambda objects: objects["fw"].update(kind="StatefulSet"), NAMES, "is a StatefulSet.*cannot be copied"),
        (lambda objects: pod_of(objects["fw"]).update(nodeName="a1"), NAMES, "fw has nodeName"),
        (lambda objects: objects.update(scaler=autoscaler("fw")), naming(**{"data/fw@A": "fw"}), "AmbiguousSelector"),
        (len, naming(**{"upf@B": "upf-a"}), "are both upf-a.*cluster_per_site"),
        (len, NAMES | {"helm": {"data/fw": {"values": "fw", "replicas": "n"}}}, "pool with balance node"),
        (len, NAMES | {"helm": {"smf@A": {"values": "smf"}}}, "either replicas or min_replicas"),
        (len, NAMES | {"helm": {"smf@A": {"values": "../smf", "replicas": "n"}}}, "Give a plain name"),
    ],
)
def test_what_cannot_be_done_safely_is_refused_with_the_reason(damage, names, message):
    objects = manifests()
    damage(objects)
    with pytest.raises(PlacementError, match=message):
        export("out", PROBLEM, AT_A, **write_core(objects, names))


def test_with_a_cluster_for_each_site_each_gets_the_whole_base_under_its_own_names():
    objects = manifests()
    del objects["upf-b"], pod_of(objects["upf-a"])["nodeSelector"]
    keys = write_core(objects, NAMES | {"deployments": {"upf": "upf-a"}})
    export("out", PROBLEM, AT_B, cluster_per_site=True, **keys)
    assert not Path("out/vnfcast-shared").exists()
    for site, count in (("A", 0), ("B", 2)):
        found = {item["metadata"]["name"]: item for item in build(f"out/{site}")}
        assert (found["upf-a"]["spec"]["replicas"], "n6" in found, "fw" in found) == (count, True, False)
        assert "affinity" not in pod_of(found["upf-a"])


def test_a_chart_gets_the_one_value_that_the_user_names():
    spec = {"values": {"upf": {"image": "upf:3", "replicaCount": 7}, "mcc": "001"}}
    release = {"apiVersion": "helm.toolkit.fluxcd.io/v2", "kind": "HelmRelease", "metadata": {"name": "core"}}
    helm = {
        "upf@A": {"release": "core", "replicas": "upf.replicaCount", "one_per_server": True},
        "smf@A": {"release": "core", "min_replicas": "smf.autoscaling.min"},
        "upf@B": {"values": "upf", "replicas": "upf.replicaCount"},
    }
    objects = {"fw": manifests()["fw"], "core": release | {"spec": spec}}
    keys = write_core(objects, NAMES | {"deployments": {}, "helm": helm})
    export("first", PROBLEM, AT_A, AT_A, **keys)
    export("out", PROBLEM, AT_B, AT_A, earlier="first", **keys)
    for folder, counts in (("first", (2, 0)), ("out-start", (2, 2)), ("out", (0, 2))):
        values = {
            "upf": {"image": "upf:3", "replicaCount": counts[0]},
            "mcc": "001",
            "smf": {"autoscaling": {"min": 3}},
        }
        assert together(folder)["HelmRelease", "core"]["spec"]["values"] == values
        assert yaml.safe_load(Path(folder, "B/upf.values.yaml").read_text()) == {"upf": {"replicaCount": counts[1]}}


def test_a_pod_that_needs_the_room_of_one_that_retires_starts_in_the_second_stage():
    problem = estate(cpu=3)
    before = plan_on(problem, w1="bern-1", m="bern-2")
    result = export("out", problem, plan_on(problem, w1="bern-2", m="y"), before)

    def servers(folder):
        deployments = (item for (kind, _), item in together(folder).items() if kind == "Deployment")
        return sorted(item["metadata"]["annotations"]["vnfcast/server"] for item in deployments)

    assert (servers("out-start"), servers("out")) == (["bern-1", "bern-2", "y"], ["bern-2", "y"])
    assert "start in the second stage" in result.warnings[0]


def test_an_export_of_the_last_release_keeps_its_names_and_is_told_where_the_shared_objects_go():
    keys = write_core(manifests())
    first = export("old", PROBLEM, AT_A, **keys)
    released = ("name", "service", "function", "visit", "site", "number", "server", "pods", "requests")
    entries = [entry for entry in json.loads(first.files[INDEX])["workloads"] if entry["server"]]
    Path("old", INDEX).write_text(json.dumps({"workloads": [{key: own[key] for key in released} for own in entries]}))
    Path("old/A/_shared").mkdir()
    Path("old/A/_shared/kustomization.yaml").touch()

    result = export("new", PROBLEM, AT_A, AT_A, earlier="old", **keys)
    assert result.files == first.files
    assert "vnfcast-shared/" in result.warnings[-1]
