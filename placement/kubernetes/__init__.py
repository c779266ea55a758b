"""Export a plan to Kubernetes, as a Kustomize folder for each site. `exporter.py` joins the parts.

One rule holds throughout: as little of the user's workload changes as the plan allows.
"""

from placement.kubernetes.exporter import KubernetesExporter, exported_files
from placement.kubernetes.needs import PodNeeds
from placement.kubernetes.workloads import INDEX, role_name

__all__ = ["INDEX", "KubernetesExporter", "PodNeeds", "exported_files", "role_name"]
