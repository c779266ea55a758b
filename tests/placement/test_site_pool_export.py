"""Site-wide pools and split traffic in the Kubernetes export, on plans that are written by hand."""

from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from pipelines.reports.pull_request import summary
from placement import (
    Advice,
    Clock,
    Demand,
    Finding,
    Function,
    Link,
    Network,
    Node,
    Outcome,
    PlacementError,
    Plan,
    Pool,
    Problem,
    Result,
    Route,
    Rules,
    Server,
    Service,
    Stop,
    Verdict,
    check,
    list_actions,
)
from placement.kubernetes import KubernetesExporter
from tests.pipelines.exporting import HPA, export, write_base
from tests.pipelines.kubernetes import build

HOST = "kubernetes.io/hostname"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
AT_A = Route("d", "video", ("A",), (("A",), ("A",)), (0,))
AT_B = Route("d", "video", ("B",), (("A", "B"), ("B", "A")), (0,))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_sites(rules=None, **function_rules):
    """A pod of the cache takes 100 Mbit/s and half a server. a4 may not run it."""
    servers = (
        Server("a1", "A", {"cpu": 8}, zone="east"),
        Server("a2", "A", {"cpu": 8}, zone="west"),
        Server("a3", "A", {"cpu": 8}, zone="west"),
        Server("a4", "A", {"cpu": 8}, functions=("fw",)),
        Server("b1", "B", {"cpu": 16}),
    )
    network = Network((Node("A"), Node("B")), (Link("A", "B"), Link("B", "A")), servers)
    cache = Function("cache", pool=Pool(100, {"cpu": 4}, balance="node"), **function_rules)
    services = (
        Service("video", ("cache",), (Demand("d", "A", "A", 200),), split=2),
        Service("web", ("fw",), (Demand("w", "A", "A", 1),)),
    )
    return Problem(network, (cache, Function("fw", overhead={"cpu": 6})), services, rules=rules or Rules())


def planned(problem, routes=(AT_A,), **pods):
    plan = Plan.serving(problem, routes, {("cache", server): count for server, count in pods.items()})
    assert check(problem, plan).valid
    return plan


def built(kind, folder="out/A"):
    return [manifest for manifest in build(folder) if manifest["kind"] == kind]


def conditions(deployment):
    terms = deployment["spec"]["template"]["spec"]["affinity"]["nodeAffinity"][REQUIRED]["nodeSelectorTerms"]
    return [[tuple(condition.values()) for condition in term["matchExpressions"]] for term in terms]


def spread_keys(deployment):
    return [spread["topologyKey"] for spread in deployment["spec"]["template"]["spec"]["topologySpreadConstraints"]]


def test_a_site_wide_pool_is_one_deployment_that_may_use_each_open_server_of_its_site():
    problem = two_sites(Rules(drain=("a3",)))
    export("out", problem, planned(problem, a1=2, a2=1))
    (deployment,) = built("Deployment")
    assert deployment["spec"]["replicas"] == 3
    assert "nodeSelector" not in deployment["spec"]["template"]["spec"]
    assert conditions(deployment) == [[(HOST, "In", ["a1", "a2"])]]
    assert spread_keys(deployment) == [HOST]


def test_a_site_with_a_label_of_its_own_names_only_the_servers_to_keep_off():
    Path("names.yaml").write_text("sites: {A: {acme.io/site: a}}\nzone_label: acme.io/room")
    problem = two_sites(min_instances=2, spread="zone")
    export("out", problem, planned(problem, a1=2, a2=1), names_file="names.yaml")
    (deployment,) = built("Deployment")
    assert conditions(deployment) == [[("acme.io/site", "In", ["a"]), (HOST, "NotIn", ["a4"])]]
    assert spread_keys(deployment) == [HOST, "acme.io/room"]
    assert [budget["spec"]["maxUnavailable"] for budget in built("PodDisruptionBudget")] == [1]


@pytest.mark.parametrize("names", ["sites: {C: {site: c}}", "sites: {A: {a b: c}}", "zone_label: a b"])
def test_a_label_that_no_node_can_have_is_refused(names):
    Path("names.yaml").write_text(names)
    with pytest.raises(PlacementError, match=r"names\.yaml"):
        export("out", two_sites(), Plan(), names_file="names.yaml")


def test_the_users_own_affinity_stays_and_their_binding_to_a_server_goes():
    keys = write_base(HPA)
    manifests = list(yaml.safe_load_all(Path("base/all.yaml").read_text()))
    terms = [{"matchExpressions": [{"key": "nic", "operator": "In", "values": [nic]}]} for nic in ("e810", "cx6")]
    manifests[1]["spec"]["template"]["spec"] |= {
        "nodeSelector": {HOST: "a1", "dpdk": "on"},
        "affinity": {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}},
    }
    Path("base/all.yaml").write_text(yaml.safe_dump_all(manifests))

    problem = two_sites()
    export("out", problem, planned(problem, a1=2, a2=1), **keys)
    (deployment,) = built("Deployment")
    assert deployment["spec"]["template"]["spec"]["nodeSelector"] == {"dpdk": "on"}
    assert conditions(deployment) == [
        [("nic", "In", [nic]), (HOST, "In", ["a1", "a2", "a3"])] for nic in ("e810", "cx6")
    ]
    assert spread_keys(deployment) == [HOST]
    assert [scaler["spec"]["minReplicas"] for scaler in built("HorizontalPodAutoscaler")] == [3]


def test_other_servers_in_the_plan_change_no_file_and_a_drain_restarts_the_pool():
    problem = two_sites()
    first = export("out", problem, planned(problem, a1=2, a2=1))
    shuffled = export("next", problem, planned(problem, a2=1, a3=2), earlier="out")
    assert shuffled.files == first.files
    assert not shuffled.changes

    drained = two_sites(Rules(drain=("a1",)))
    after = export("drained", drained, planned(drained, a2=2, a3=2), earlier="out")
    assert [change.change for change in after.changes] == ["restarts to keep off a1; 4 pods, from 3"]
    assert [pool.site for pool in after.rollout.stuck] == ["A"]  # The old pods fill the room for the new ones.
    assert not export("fewer", drained, planned(drained, a2=2, a3=1), earlier="out").warnings


def test_a_pod_whose_room_the_pool_may_take_is_named():
    problem = two_sites()
    routes = (AT_A, Route("w", "web", ("a1",), (("A",), ("A",))))
    result = export("out", problem, planned(problem, routes, a2=2, a3=1))
    assert [workload.server for workload in result.rollout.crowded_out] == ["a1"]
    assert "delete the pool's pods on its server" in result.warnings[0]


def test_the_summary_gives_the_weights_of_split_routes():
    problem = two_sites()
    before = planned(problem, a1=2)
    after = planned(problem, [replace(AT_A, share=0.75), replace(AT_B, share=0.25)], a1=2, b1=1)
    actions = list_actions(problem, before, after)
    result = KubernetesExporter().export(problem, after, "out", current=before, actions=actions)
    advice = Advice(problem, Result.checked(problem, before, after, Clock(Stop(iterations=1))), before)
    text = summary(advice, Verdict((Finding(Outcome.CHANGES_PROPOSED, "Reroute d."),)), result)
    assert "| d | 75 of 100 | A | A |\n| d | 25 of 100 | B | A \\> B \\> A |" in text
    assert "Set 2 routes" in text
