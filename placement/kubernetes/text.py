"""Write manifests as YAML that Kubernetes reads as it was meant."""

import re
from typing import Any

import yaml

from placement.kubernetes.manifests import Manifest

HEADER = "# Written by vnfcast. The next export replaces this file.\n"
# Go's YAML takes more for numbers and booleans than Python's does, such as 1e3, 0o7 and y.
_SURELY_TEXT = re.compile(r"(?![yYnN]$)[A-Za-z$/].*|\d+(m|Mi)|\.\./.*", re.DOTALL)


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """A dumper with its own way of quoting text, and without anchors."""

    def ignore_aliases(self, data: Any) -> bool:
        """Write an object out in full each time that it appears."""
        return True


class _Block(str):
    """YAML within YAML, to be written line by line so that it can be reviewed."""


def _represent_text(dumper: Any, text: str) -> yaml.ScalarNode:
    """Quote any text that Kubernetes might take for a number or a boolean."""
    if isinstance(text, _Block):
        style = "|"
    elif _SURELY_TEXT.fullmatch(text):
        style = None
    else:
        style = '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", str(text), style)


_Dumper.add_representer(str, _represent_text)
_Dumper.add_representer(_Block, _represent_text)


def manifest_file(*manifests: Manifest) -> str:
    """Return the text of a file with these objects, under the header that marks it as ours."""
    return HEADER + _dump(*manifests)


def kustomization(resources: list[str], patches: list[Manifest] | None = None, namespace: str | None = None) -> str:
    """Return the text of a kustomization.yaml."""
    content: Manifest = {"apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization"}
    if namespace:
        content["namespace"] = namespace
    content["resources"] = resources
    if patches:
        content["patches"] = [patch | {"patch": _Block(_dump(patch["patch"]))} for patch in patches]
    return manifest_file(content)


def _dump(*documents: Any) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=1000)
