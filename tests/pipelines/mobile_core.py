"""A mobile core at two sites, with manifests in the style of the public 5G charts."""

import json
from pathlib import Path

import yaml

from placement import (
    Demand,
    Function,
    Instance,
    Link,
    Network,
    Node,
    Plan,
    Pool,
    Problem,
    Route,
    Server,
    Service,
    check,
)

SERVERS = {"a1": "A", "a2": "A", "a3": "A", "b1": "B", "b2": "B"}
NAMES = {
    "deployments": {"upf@A": "upf-a", "upf@B": "upf-b", "smf": "smf", "fw": "fw"},
    "resources": {"pages": "hugepages-1Gi"},
    "sites": {"A": {"site": "A"}, "B": {"site": "B"}},
}


def container(name, cpu, memory="1Gi", **fields):
    """With limits alone, which makes it Guaranteed."""
    limits = {"cpu": cpu, "memory": memory}
    return {"name": name, "image": f"registry.invalid/{name}", "resources": {"limits": limits}, **fields}


def workload(name, pod, kind="Deployment", annotations=None, **spec):
    labels = {"app.kubernetes.io/name": name, "nf": name.partition("-")[0]}
    template = {"metadata": {"labels": labels, "annotations": annotations or {}}, "spec": pod}
    spec = {"replicas": 1, "selector": {"matchLabels": labels}, "template": template} | spec
    return {"apiVersion": "apps/v1", "kind": kind, "metadata": {"name": name}, "spec": spec}


def upf(site, replicas):
    """Pinned cores, huge pages, a sidecar, a host port, and the strategy that frees that port."""
    ports = [{"containerPort": 2152, "protocol": "UDP"}]
    main = container("upf", 4, "2Gi", ports=ports, envFrom=[{"configMapRef": {"name": "plmn"}}])
    main["resources"]["limits"]["hugepages-1Gi"] = "2Gi"
    pod = {"hostNetwork": True, "nodeSelector": {"site": site}, "containers": [main, container("metrics", "500m")]}
    return workload(f"upf-{site.lower()}", pod, replicas=replicas, strategy={"type": "Recreate"})


def autoscaler(name, kind="Deployment"):
    spec = {"scaleTargetRef": {"apiVersion": "apps/v1", "kind": kind, "name": name}, "maxReplicas": 9}
    return {"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler", "metadata": {"name": name}, "spec": spec}


def manifests():
    """By name."""
    firewall = container("fw", 2, envFrom=[{"configMapRef": {"name": "plmn"}}])
    probe = container("probe", 1, restartPolicy="Always")
    budget = {"maxUnavailable": 1, "selector": {"matchLabels": {"nf": "upf"}}}
    service = {"clusterIP": "None", "selector": {"nf": "fw"}}
    objects = [
        upf("A", 2),
        upf("B", 0),
        workload(
            "smf", {"nodeSelector": {"site": "A"}, "containers": [container("smf", 1)]}, "StatefulSet", replicas=3
        ),
        workload("fw", {"initContainers": [probe], "containers": [firewall]}),
        {"apiVersion": "policy/v1", "kind": "PodDisruptionBudget", "metadata": {"name": "upf"}, "spec": budget},
        {"apiVersion": "v1", "kind": "Service", "metadata": {"name": "n6"}, "spec": service},
    ]
    return {item["metadata"]["name"]: item for item in objects}


def write_core(objects, names=NAMES, **kustomization):
    """In the current folder. Returns the keys that use it."""
    Path("base").mkdir(exist_ok=True)
    Path("base/core.yaml").write_text("\n---\n".join(map(json.dumps, objects.values())))
    listing = {"resources": ["core.yaml"], "configMapGenerator": [{"name": "plmn", "literals": ["mcc=001"]}]}
    Path("base/kustomization.yaml").write_text(yaml.safe_dump(listing | kustomization))
    Path("names.yaml").write_text(yaml.safe_dump(names))
    return {"base_dir": "base", "names_file": "names.yaml"}


def core(rate=150.0):
    """A pod of upf or smf takes 100 Mbit/s. At 150, fw needs 2.5 cores and 1.5 huge pages."""
    servers = tuple(Server(name, site, {"cpu": 16, "memory": 64, "pages": 8}) for name, site in SERVERS.items())
    network = Network((Node("A"), Node("B")), (Link("A", "B"), Link("B", "A")), servers)
    functions = (
        Function("upf", pool=Pool(100, {"cpu": 4}, balance="node"), min_instances=2),
        Function("smf", pool=Pool(100, {"cpu": 1}, balance="node")),
        Function("fw", {"cpu": 0.01, "pages": 0.01}, {"cpu": 1}, min_instances=2),
    )
    services = (
        Service("data", ("upf", "fw"), (Demand("d", "A", "A", rate),)),
        Service("control", ("smf",), (Demand("c", "A", "A", 250),)),
    )
    return Problem(network, functions, services)


def plan_at(problem, upfs, firewalls, smfs=3):
    """The data goes through the site of the `upfs`, and through the first of the `firewalls` there."""
    site = SERVERS[upfs[0]]
    way = tuple(dict.fromkeys(["A", site]))
    routes = [
        Route("d", "data", (site, firewalls[0]), (way, (site,), way[::-1]), (0,)),
        Route("c", "control", ("A",), (("A",), ("A",)), (0,)),
    ]
    sizes = {("upf", server): 1 for server in upfs} | {("smf", "a3"): smfs}
    plan = Plan.serving(problem, routes, sizes, standby=[Instance("data", 1, server) for server in firewalls[1:]])
    assert check(problem, plan).valid
    return plan
