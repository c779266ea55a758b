"""The Kubernetes files, as the real Kustomize builds them."""

import json
import re
import subprocess
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from placement import Function, Instance, PlacementError, Plan, write_plan, write_problem
from placement.kubernetes.naming import label_value, object_name, site_folders
from placement.kubernetes.needs import container_requests
from placement.kubernetes.pods import Pod
from placement.kubernetes.quantities import Units
from tests.pipelines.exporting import HPA, WEB, estate, export, plan_on, write_base
from tests.pipelines.kubernetes import build
from tests.pipelines.processes import files_of

SERVERS = {"w1": "bern-1", "w2": "bern-2", "m": "Zürich/0", "v": "y"}
PROBLEM = estate()
PLAN = plan_on(PROBLEM, **SERVERS)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def built(folder, kind):
    objects = (item for site in sorted(Path(folder).glob("*/")) for item in build(site))
    return [item for item in objects if item["kind"] == kind]


def changed(one, other):
    one, other = files_of(one), files_of(other)
    return {name for name in one | other if one.get(name) != other.get(name)} - {"workloads.json"}


def pod_of(deployment):
    return deployment["spec"]["template"]["spec"]


def test_each_site_builds_alone_to_the_plans_pods():
    export("out", PROBLEM, PLAN, namespace="edge")
    found = {}
    for item in built("out", "Deployment"):
        assert item["metadata"]["namespace"] == "edge"
        assert item["spec"]["strategy"]["rollingUpdate"] == {"maxSurge": 1, "maxUnavailable": 0}
        function, server = (item["metadata"]["annotations"][f"vnfcast/{key}"] for key in ("function", "server"))
        assert pod_of(item)["nodeSelector"] == {"kubernetes.io/hostname": label_value(server)}
        found[function, server] = item["spec"]["replicas"], pod_of(item)["containers"][0]["resources"]["requests"]
    firewall = 1, {"cpu": "2000m", "memory": "2048Mi"}
    assert found == {
        (f"{WEB}/fw", "bern-1"): firewall,
        (f"{WEB}/fw", "bern-2"): firewall,
        ("web-mail eu/fw", "Zürich/0"): firewall,
        ("cache", "y"): (3, {"cpu": "1000m"}),
    }
    assert {"Bern", "1e3"} < {path.name for path in Path("out").iterdir()}


@given(st.sets(st.text() | st.text("aA-_.1/", max_size=3) | st.text("ab", min_size=60, max_size=70), max_size=8))
def test_any_ids_get_valid_names_that_differ(ids):
    ids |= set(site_folders(ids).values())  # also ids that look like the names of others
    names, folders = [object_name(text, text) for text in ids], site_folders(ids).values()
    assert len(set(names)) == len({folder.lower() for folder in folders}) == len(ids)
    assert all(re.fullmatch(r"[a-z][-a-z0-9]{0,50}[a-z0-9]", name) for name in names)
    assert all(re.fullmatch(r"[A-Za-z0-9]([-_.A-Za-z0-9]{0,61}[A-Za-z0-9])?", folder) for folder in folders)


def test_the_same_plan_gives_the_same_bytes_in_any_order():
    export("one", PROBLEM, PLAN)
    export("other", replace(PROBLEM, services=PROBLEM.services[::-1]), replace(PLAN, routes=PLAN.routes[::-1]))
    export("next", PROBLEM, PLAN, PLAN, earlier="one")
    assert files_of("one") == files_of("other") == files_of("next")


def test_a_move_within_a_site_changes_one_file_and_the_names_stay_afterwards():
    export("first", PROBLEM, PLAN)
    moved = plan_on(PROBLEM, **SERVERS | {"w1": "bern-3"})  # It now sorts after the one that stays.
    export("second", PROBLEM, moved, PLAN)
    (name,) = changed("first", "second")
    assert files_of("second")[name] == files_of("first")[name].replace(b"bern-1", b"bern-3")
    export("third", PROBLEM, moved, moved, earlier="second")
    assert files_of("third") == files_of("second")


def test_a_stopped_instance_is_removed_and_its_empty_site_still_builds():
    export("out", PROBLEM, plan_on(PROBLEM, w1="bern-2", w2="bern-2"), PLAN)
    assert len(built("out", "Deployment")) == 1
    assert len(built("out", "ConfigMap")) == 3


def test_each_pod_of_a_redundant_function_has_one_budget_which_allows_an_eviction():
    problem = estate(min_instances=2)
    standby = [Instance(WEB, 0, "bern-2"), Instance(WEB, 0, "Zürich/0")]
    export("out", problem, Plan.serving(problem, [PLAN.route["w1"]], standby=standby))
    found = built("out", "PodDisruptionBudget")
    assert [item["spec"]["maxUnavailable"] for item in found] == [1, 1]
    pods = [item["spec"]["template"]["metadata"]["labels"] for item in built("out", "Deployment")]
    selectors = [item["spec"]["selector"]["matchLabels"] for item in found]
    assert [sum(own.items() <= pod.items() for pod in pods) for own in selectors] == [2, 1]


def test_an_autoscaler_gets_min_replicas_unless_licences_are_counted():
    problem = estate(max_instances=5)
    result = export("out", problem, PLAN, autoscaler="hpa")
    assert [item["spec"]["minReplicas"] for item in built("out", "HorizontalPodAutoscaler")] == [3]
    assert Counter(item["spec"].get("replicas") for item in built("out", "Deployment")) == {1: 3, None: 1}
    assert any("No autoscaler is written for fw" in notice for notice in result.notices)


def test_the_users_own_deployments_are_patched():
    names = {"deployments": {"fw": "edge-fw", f"{WEB}/fw@Bern": "edge-fw"}, "servers": {"bern-1": "w1.acme.internal"}}
    result = export("deep/out", PROBLEM, PLAN, **write_base(HPA, json.dumps(names)))
    objects = build("deep/out/Bern") + build("deep/out/vnfcast-shared")
    assert Counter(item["kind"] for item in objects) == {"Deployment": 2, "Service": 1, "ConfigMap": 3}
    own, copy = (item for item in objects if item["kind"] == "Deployment")
    assert (own["metadata"]["name"], own["spec"]["selector"]) == ("edge-fw", {"matchLabels": {"app": "fw"}})
    assert copy["spec"]["selector"]["matchLabels"]["vnfcast/workload"] == copy["metadata"]["name"]
    for item, node in ((own, "w1.acme.internal"), (copy, "bern-2")):
        containers = {container["name"]: container for container in pod_of(item)["containers"]}
        assert (item["spec"]["replicas"], pod_of(item)["nodeSelector"]) == (1, {"kubernetes.io/hostname": node})
        assert item["spec"]["strategy"] == {"type": "Recreate"}
        assert "resources" not in containers["logs"]
        assert containers["engine"]["image"] == "registry.invalid/fw:7"
        assert containers["engine"]["envFrom"][0]["configMapRef"]["name"] in {x["metadata"]["name"] for x in objects}
        assert containers["engine"]["resources"] == {
            "requests": {"cpu": "2000m"},
            "limits": {"cpu": "2000m", "memory": "9Gi"},
        }
    assert any("limits of edge-fw" in notice for notice in result.notices)
    (scaler,) = built("deep/out", "HorizontalPodAutoscaler")
    assert (scaler["spec"]["minReplicas"], scaler["spec"]["maxReplicas"]) == (3, 3)
    assert scaler["spec"]["scaleTargetRef"]["name"] in {x["metadata"]["name"] for x in build("deep/out/1e3")}


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("deployments: {fw: edge-fx}", 'Did you mean "edge-fw"'),
        ("deployments: {fx: edge-fw}", 'has the function "fx"'),
        ("deployments: {fw: edge-fw, cache@Bonn: cache}", 'has the site "Bonn"'),
        ("deployments: {fw: edge-fw, cache@Bern: cache, web-mail eu/fw@Bern: cache}", "are both cache"),
        ("deployments: {}", "Add `fw: NAME` under deployments"),
        ("deployment: {}", "deployments"),
        ("servers: {bern-1: bern-2}", "would both be the node bern-2"),
        ("servers: {bern-9: a}", 'has the server "bern-9"'),
        ("servers: {bern-1: a b}", "cannot be the value of a label"),
        ("images: {fw: a}", "Drop images"),
    ],
)
def test_a_fault_in_the_names_is_named(names, message):
    with pytest.raises(PlacementError, match=rf"names\.yaml.*{re.escape(message)}"):
        export("out", PROBLEM, PLAN, **write_base(names=names))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("kustomization.yaml", None, "kustomize create"),
        ("kustomization.yaml", "resources: [.]", "lists itself"),
        ("kustomization.yaml", "- a", "is not a kustomization"),
        ("all.yaml", "a: [1\nb: 2", "all.yaml, line 2"),
        ("all.yaml", "kind: Deployment\nmetadata: {name: edge-fw}", "its containers"),
    ],
)
def test_a_fault_in_the_base_is_named(name, text, message):
    keys = write_base()
    Path("base", name).unlink()
    if text:
        Path("base", name).write_text(text)
    with pytest.raises(PlacementError, match=message):
        export("out", PROBLEM, PLAN, **keys)


def test_requests_never_pass_the_plans_but_for_whole_pieces():
    units = Units.of({"cpu": "1m", "memory": "1G"}, {"gpu": "nvidia.com/gpu", "pages": "hugepages-1Gi"})
    uses = {"cpu": 333.9, "memory": 1, "gpu": 0.5, "pages": 1.5, "radio": 1}
    requests = container_requests(Function("fw"), Pod(), uses, units)
    assert requests == {"cpu": "333m", "memory": "953Mi", "nvidia.com/gpu": "1", "hugepages-1Gi": "2048Mi"}
    with pytest.raises(PlacementError, match=r"export\.units\.cpu"):
        Units.of({"cpu": "1 core"}, {})


@pytest.mark.parametrize(
    ("rate", "cpu", "wanted"),
    [(130, 8, "2000m"), (200, 8, "3000m"), (200, 4, "2000m"), (80, 1.9, "1800m")],
    ids=["near", "far", "no room for a restart", "the old ones do not fit"],
)
def test_in_a_checkout_a_pod_is_restarted_for_its_requests_only_with_cause(rate, cpu, wanted):
    export("first", PROBLEM, plan := plan_on(PROBLEM, w1="bern-1"))
    result = export("second", estate(rate, cpu), plan, plan, earlier="first", resize=0.2)
    assert [workload.requests["cpu"] for workload in result.sites.workloads] == [wanted]
    assert any("no room to restart" in notice for notice in result.notices) == (cpu == 4)


def test_pods_without_room_to_start_are_named():
    problem = estate(cpu=3)
    before = plan_on(problem, w1="bern-1", m="bern-2")
    swapped = export("swap", problem, plan_on(problem, w1="bern-2", m="bern-1"), before).rollout
    assert (len(swapped.stuck), swapped.after_retiring) == (2, ())
    followed = export("follow", problem, plan_on(problem, w1="bern-2", m="bern-3"), before).rollout
    assert (followed.stuck, followed.after_retiring) == ((), ())
    left = export("leave", problem, plan_on(problem, w1="bern-2", m="y"), before).rollout
    assert ([workload.server for workload in left.after_retiring], left.stuck) == (["bern-2"], ())


def test_place_keeps_a_checkout_up_to_date_and_touches_nothing_else(command, metrics):
    write_problem(PROBLEM, "problem.json")
    write_plan(PLAN, "running.json")
    place = "place", "problem=problem.json", "solver=milp", "export=kubernetes", "export.checkout_dir=git"
    command(*place, "previous=running.json", "moves=needed", "output_dir=first")
    assert files_of("git") == files_of("first/kubernetes") | {"plan.json": Path("first/plan.json").read_bytes()}
    Path("git/Bern/mine.yaml").write_text("mine")

    drained = "rules.drain=[bern-1,bern-2,bern-3]"
    assert "The current plan is git/plan.json" in command(*place, drained, "output_dir=second")
    assert len(built("git", "Deployment")) > len(built("second/kubernetes", "Deployment"))
    assert built("git", "Deployment") == built("second/kubernetes-start", "Deployment")
    subprocess.run(["git", "apply", "--directory=git", "git/retire.patch"], check=True)
    Path("git/retire.patch").unlink()
    assert sorted(files_of("git/Bern")) == ["kustomization.yaml", "mine.yaml", "site.yaml"]
    summary = Path("second/summary.md").read_text()
    assert re.search(r"\| Web \\& Mail\\>EU/fw \| bern-\d \| .* \| bern-\d is drained \|", summary)
    assert "deleted from bern-1" in summary
    assert "These files carry no routes" in summary

    command(*place, drained, "moves=needed", "output_dir=third")
    assert metrics("third")["changed_files"] == 0
    Path("git/Bern/kustomization.yaml").write_text(yaml.safe_dump({"resources": ["mine.yaml"]}))
    before = files_of("git")
    assert "vnfcast did not write it" in command(*place, "output_dir=fourth", status=2)
    assert files_of("git") == before
    assert not Path("fourth").exists()
    assert "cannot be both" in command(*place[:-1], "export.checkout_dir=both", "output_dir=both", status=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("export.namespace=a", "export.namespace needs export=kubernetes"),
        ("export=kubernetes export.namespace=Edge", "small letters"),
        ("export=kubernetes export.resize=0.5", "export.resize has no effect"),
        ("export=kubernetes export.autoscaler=keda export.timezone=Mars", "not a time zone"),
        ("export=kubernetes export.base_dir=base export.autoscaler=hpa", "export.autoscaler has no effect"),
        ("export=kubernetes export.hand_over=true", "export.hand_over has no effect"),
        ("export=kubernetes export.cluster_per_site=true", "export.cluster_per_site has no effect"),
        ("export=kubernetes +export.namespaec=a", "Did you mean export.namespace?"),
    ],
)
def test_a_bad_key_is_refused(command, keys, message):
    assert message in command("place", *keys.split(), status=2)
