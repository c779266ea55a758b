"""Export a plan to Kubernetes, as a Kustomize folder for each site. `exporter.py` joins the parts."""

from placement.kubernetes.exporter import KubernetesExporter, exported_files
from placement.kubernetes.workloads import INDEX, role_name

__all__ = ["INDEX", "KubernetesExporter", "exported_files", "role_name"]
