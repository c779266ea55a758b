"""Look into Kubernetes objects, which are plain dictionaries."""

from collections.abc import Mapping
from typing import Any

Manifest = dict[str, Any]

REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def field_at(manifest: Any, *path: str) -> Any:
    """Return the field at the end of a path of keys, or None if any of them is missing.

    >>> field_at({"spec": {"replicas": 2}}, "spec", "replicas"), field_at({"spec": None}, "spec", "replicas")
    (2, None)
    """
    for key in path:
        manifest = (manifest or {}).get(key)
    return manifest


def selects(selector: Manifest | None, labels: Mapping[str, str]) -> bool:
    """Tell whether a label selector matches these labels. An empty one matches all, and a missing one none."""
    if selector is None:
        return False
    conditions = selector.get("matchExpressions") or ()
    has_labels = (selector.get("matchLabels") or {}).items() <= labels.items()
    return has_labels and all(_holds(condition, labels) for condition in conditions)


def _holds(condition: Manifest, labels: Mapping[str, str]) -> bool:
    operator = condition["operator"]
    if operator in ("Exists", "DoesNotExist"):
        return (condition["key"] in labels) == (operator == "Exists")
    return (labels.get(condition["key"]) in condition["values"]) == (operator == "In")
