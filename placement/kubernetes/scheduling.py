"""Tell Kubernetes's scheduler where a workload's pods may run: on one server, or spread over a site."""

from typing import Any

from placement.kubernetes.cluster import Cluster
from placement.kubernetes.objects import SITE, WORKLOAD, Manifest
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.network import Network

_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def pod_placement(cluster: Cluster, network: Network, workload: PlannedWorkload, site: str) -> Manifest:
    """Return the fields of a pod's spec that say where it runs. They keep what the user's own Deployment asks for."""
    if not workload.is_site_wide:
        return {"nodeSelector": {cluster.node_label: cluster.names.node(workload.server)}}

    own = cluster.base.template(workload).pod if cluster.base else {}
    fields: Manifest = {}
    if cluster.node_label in (own.get("nodeSelector") or {}):
        fields["nodeSelector"] = {cluster.node_label: None}  # A null removes the key.

    # A patch replaces the whole list of terms, and a node need match only one. So each gets our conditions.
    conditions = _node_conditions(cluster, network, workload)
    terms = [
        term | {"matchExpressions": [*(term.get("matchExpressions") or ()), *conditions]} for term in _node_terms(own)
    ]
    fields["affinity"] = {"nodeAffinity": {_REQUIRED: {"nodeSelectorTerms": terms}}}

    keys = [cluster.node_label]
    if workload.across_zones:
        keys.append(cluster.names.zone_label)
    own_keys = {constraint.get("topologyKey") for constraint in own.get("topologySpreadConstraints") or ()}
    if spreads := [_spread(key, workload, site) for key in keys if key not in own_keys]:
        fields["topologySpreadConstraints"] = spreads
    return fields


def _node_conditions(cluster: Cluster, network: Network, workload: PlannedWorkload) -> list[Manifest]:
    """Return the conditions that keep a pool's pods at its site, and off the servers that may not run them.

    Where the site's nodes have no label of their own, only their names tell them from those of other sites.
    """
    names = cluster.names
    site_labels = names.sites.get(workload.site)
    if not site_labels:
        return [_condition(cluster.node_label, "In", [names.node(server) for server in workload.allowed])]

    conditions = [_condition(key, "In", [value]) for key, value in site_labels.items()]
    barred = [server.id for server in network.servers_at[workload.site] if server.id not in workload.allowed]
    if barred:
        conditions.append(_condition(cluster.node_label, "NotIn", [names.node(server) for server in barred]))
    return conditions


def _condition(key: str, operator: str, values: list[str]) -> Manifest:
    return {"key": key, "operator": operator, "values": sorted(values)}


def _node_terms(pod: Manifest) -> list[Manifest]:
    """Return the terms of which a pod's node must match one. If it asks for none, that is one empty term."""
    found: Any = pod
    for key in ("affinity", "nodeAffinity", _REQUIRED, "nodeSelectorTerms"):
        found = found.get(key) or {}
    return list(found) or [{}]


def _spread(key: str, workload: PlannedWorkload, site: str) -> Manifest:
    """Return the wish for as many pods under each value of a node label as under any other.

    As a requirement, it would keep a lost pod's replacement Pending whenever one server is full or down.
    """
    return {
        "maxSkew": 1,
        "topologyKey": key,
        "whenUnsatisfiable": "ScheduleAnyway",
        "labelSelector": {"matchLabels": {SITE: site, WORKLOAD: workload.name}},
        "matchLabelKeys": ["pod-template-hash"],  # Pods that a rollout is about to stop do not count.
    }
