"""Tell Kubernetes's scheduler where a workload's pods may run: on one server, or spread over a site."""

from placement.kubernetes.cluster import Cluster
from placement.kubernetes.manifests import REQUIRED, Manifest
from placement.kubernetes.objects import SITE, WORKLOAD
from placement.kubernetes.workloads import PlannedWorkload
from placement.model.network import Network


def finds_its_own_servers(cluster: Cluster, network: Network, workload: PlannedWorkload) -> bool:
    """Tell whether the pods of the user's own site-wide pool keep to its site without a word from the export."""
    template = cluster.template(workload)
    if not (template and workload.is_site_wide and cluster.is_in_place(workload)):
        return False
    if template.helm:
        return True
    if cluster.node_label in (template.pod.spec.get("nodeSelector") or {}):
        return False

    labels = template.pod.node_labels
    site_labels = cluster.names.sites.get(workload.site)
    servers = network.servers_at[workload.site] if cluster.per_site else network.servers
    if all(server.node == workload.site for server in servers):
        return bool(labels) or all(server.runs(workload.function) for server in servers)
    return site_labels.keys() <= labels if site_labels else bool(labels)


def pod_placement(cluster: Cluster, network: Network, workload: PlannedWorkload, site: str) -> Manifest:
    """Return the fields of a pod's spec that say where it runs. They keep what the user's own Deployment asks for."""
    if not workload.is_site_wide:
        return {"nodeSelector": {cluster.node_label: cluster.names.node(workload.server)}}

    pod = cluster.pod(workload)
    fields: Manifest = {}
    if cluster.node_label in (pod.spec.get("nodeSelector") or {}):
        fields["nodeSelector"] = {cluster.node_label: None}  # A null removes the key.

    # A patch replaces the whole list of terms, and a node need match only one. So each gets our conditions.
    conditions = _node_conditions(cluster, network, workload)
    own_terms = pod.node_terms or [{}]
    terms = [term | {"matchExpressions": [*(term.get("matchExpressions") or ()), *conditions]} for term in own_terms]
    fields["affinity"] = {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}}

    keys = [cluster.node_label]
    if workload.across_zones:
        keys.append(cluster.names.zone_label)
    own_keys = {constraint.get("topologyKey") for constraint in pod.spec.get("topologySpreadConstraints") or ()}
    if spreads := [_spread(key, workload, site) for key in keys if key not in own_keys]:
        fields["topologySpreadConstraints"] = spreads
    return fields


def barred_servers(network: Network, workload: PlannedWorkload) -> list[str]:
    """Return the servers at a site-wide pool's site that are drained, or may not run its function."""
    at_site = network.servers_at.get(workload.site, ())
    return [server.id for server in at_site if server.id not in workload.allowed]


def _node_conditions(cluster: Cluster, network: Network, workload: PlannedWorkload) -> list[Manifest]:
    """Return the conditions that keep a pool's pods at its site, and off the servers that may not run them.

    Where the site's nodes have no label of their own, only their names tell them from those of other sites.
    """
    names = cluster.names
    site_labels = names.sites.get(workload.site)
    if not site_labels:
        return [_condition(cluster.node_label, "In", [names.node(server) for server in workload.allowed])]

    conditions = [_condition(key, "In", [value]) for key, value in site_labels.items()]
    if barred := barred_servers(network, workload):
        conditions.append(_condition(cluster.node_label, "NotIn", [names.node(server) for server in barred]))
    return conditions


def _condition(key: str, operator: str, values: list[str]) -> Manifest:
    return {"key": key, "operator": operator, "values": sorted(values)}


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
