"""A small infrastructure with awkward names, plans on it that are written by hand, and a user's own manifests."""

from itertools import permutations
from pathlib import Path

from placement import Demand, Function, Link, Network, Node, Plan, Pool, Problem, Route, Server, Service, check
from placement.kubernetes import KubernetesExporter

WEB = "Web & Mail>EU"
SITES = {"bern-1": "Bern", "bern-2": "Bern", "bern-3": "Bern", "Zürich/0": "Zürich 1", "y": "1e3"}

BASE = """
apiVersion: apps/v1
kind: Deployment
metadata: {name: edge-fw}
spec:
  replicas: 7
  strategy: {type: Recreate}
  selector: {matchLabels: {app: fw}}
  template:
    metadata:
      labels: {app: fw}
      annotations: {kubectl.kubernetes.io/default-container: engine}
    spec:
      nodeSelector: {}
      containers:
        - {name: logs, image: registry.invalid/logs}
        - name: engine
          image: registry.invalid/fw:7
          envFrom: [{configMapRef: {name: rules}}]
          resources: {requests: {cpu: 1}, limits: {cpu: 1500m, memory: 9Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: cache}
spec:
  replicas: 1
  selector: {matchLabels: {app: cache}}
  template:
    metadata: {labels: {app: cache}}
    spec: {containers: [{name: cache, image: registry.invalid/cache:2}]}
---
apiVersion: v1
kind: Service
metadata: {name: fw}
spec: {clusterIP: None, selector: {app: fw}}
"""
HPA = """---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {name: cache-scaler}
spec: {scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: cache}, minReplicas: 1, maxReplicas: 2}
"""
KEDA = """---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: cache-scaler}
spec:
  scaleTargetRef: {name: cache}
  triggers: [{type: cpu, metricType: Utilization, metadata: {value: "60"}}]
"""


def write_base(autoscaler="", names="deployments: {fw: edge-fw}"):
    """In the current folder. Returns the keys that use it."""
    Path("base").mkdir(exist_ok=True)
    Path("base/all.yaml").write_text(BASE + autoscaler)
    generator = "configMapGenerator: [{name: rules, literals: [policy=drop]}]"
    Path("base/kustomization.yaml").write_text(f"resources: [all.yaml]\n{generator}\n")
    Path("names.yaml").write_text(names)
    return {"base_dir": Path("base"), "names_file": Path("names.yaml")}


def estate(rate=100.0, cpu=8, **rules):
    """At 100 Mbit/s, each demand's fw needs 2 cores, and the pool three pods of 1 core."""
    nodes = sorted(set(SITES.values()))
    servers = tuple(Server(name, node, {"cpu": cpu, "memory": 32}) for name, node in SITES.items())
    network = Network(tuple(map(Node, nodes)), tuple(Link(*ends) for ends in permutations(nodes, 2)), servers)
    functions = (
        Function("fw", {"cpu": 0.01}, {"cpu": 1, "memory": 2}, **rules),
        Function("cache", pool=Pool(100, {"cpu": 1})),
    )
    demands = [Demand(name, "Bern", "Bern", rate) for name in ("w1", "w2", "m")]
    services = (
        Service(WEB, ("fw",), tuple(demands[:2])),
        Service("web-mail eu", ("fw",), (demands[2],)),
        Service("video", ("cache",), (Demand("v", "Bern", "Bern", 250),)),
    )
    return Problem(network, functions, services)


def plan_on(problem, **servers):
    """Each of these demands on its server. The others are not served."""
    routes = []
    for demand, server in servers.items():
        way = tuple(dict.fromkeys(["Bern", SITES[server]]))
        routes.append(Route(demand, problem.service_of[demand].id, (server,), (way, way[::-1])))
    plan = Plan.serving(problem, routes)
    assert check(problem, plan).valid
    return plan


def export(folder, problem, plan, current_plan=None, schedule=None, expires=None, **keys):
    """As place does it, with the pods' needs on the problem."""
    exporter = KubernetesExporter(**keys)
    problem = exporter.pod_needs(problem).on_problem(problem)
    result = exporter.export(problem, plan, folder, current=current_plan, schedule=schedule, expires=expires)
    result.write()
    if result.start:
        result.start.write()
    return result
