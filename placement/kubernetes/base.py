"""Read the user's own Kustomize base, and find which of its Deployments runs what."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forecasting.files.yaml_text import read_manifests
from placement.errors import PlacementError, require_known
from placement.kubernetes.objects import Manifest
from placement.kubernetes.workloads import PlannedWorkload, role_name
from placement.model.problem import Problem

_KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
_AUTOSCALERS = ("HorizontalPodAutoscaler", "ScaledObject")


@dataclass(frozen=True, slots=True)
class Template:
    """One of the user's Deployments, which is copied or patched to run a workload."""

    name: str
    container: Manifest  # the one that runs the function
    autoscaler: Manifest | None
    pod: Manifest  # the spec of its pods


@dataclass(frozen=True, slots=True)
class KustomizeBase:
    """The user's own manifests, and the Deployment that runs each function."""

    folder: Path
    templates: Mapping[str, Template]  # by the keys of `deployments` in the names file
    names_file: Path | str  # as messages call it

    def template(self, workload: PlannedWorkload) -> Template:
        """Return the Deployment that is named for the workload's role at its site, its role, or its function."""
        for key in (_key_at_site(workload), workload.role.key, workload.function):
            if key in self.templates:
                return self.templates[key]
        raise PlacementError(
            f"{self.names_file}: no Deployment of {self.folder} is named for {workload.role.key}. "
            f"Add `{workload.function}: NAME` under deployments."
        )

    def own_name(self, workload: PlannedWorkload) -> str | None:
        """Return the name of the Deployment that is patched where it stands, or None if the workload gets a copy.

        Only a Deployment that is named for one site is patched, and only for the first workload there.
        """
        template = self.templates.get(_key_at_site(workload))
        return template.name if template and workload.number == 1 else None

    def check(self, problem: Problem) -> None:
        """Refuse a key that names no function or site of the problem, and one Deployment for two roles at a site."""
        roles = _role_keys(problem)
        patched: dict[tuple[str, str], str] = {}
        for key, template in self.templates.items():
            if key in roles or key in problem.function:
                continue
            role, _, site = key.rpartition("@")
            if role not in roles:
                known = [*problem.function, *sorted(roles)]
                require_known(key, known, f"{self.names_file}: deployments has the function")
            require_known(site, problem.network.node, f"{self.names_file}: deployments has the site")

            other = patched.setdefault((site, template.name), key)
            if other != key:
                raise PlacementError(
                    f"{self.names_file}: {other} and {key} are both {template.name}. Give each its own."
                )


def read_base(
    folder: Path, deployments: Mapping[str, str], names_file: Path | None, functions: list[str]
) -> KustomizeBase:
    """Read a base. A Deployment that has the name of one of the `functions` needs no entry in `deployments`."""
    found = _read_templates(folder)
    place = names_file or "export.names_file"
    for name in deployments.values():
        require_known(name, found, f"{place}: deployments has, from {folder}, the Deployment")

    chosen = {name: name for name in functions if name in found} | dict(deployments)
    return KustomizeBase(folder, {key: found[name] for key, name in chosen.items()}, place)


def _key_at_site(workload: PlannedWorkload) -> str:
    return f"{workload.role.key}@{workload.site}"


def _role_keys(problem: Problem) -> set[str]:
    """Return every role that a workload of this problem can have, as the user writes it."""
    keys = set(problem.pools)
    for service in problem.services:
        slots = [(service.id, position) for position in range(len(service.chain))]
        keys.update(role_name(problem, slot) for slot in slots if problem.has_slot(slot))
    return keys


def _read_templates(folder: Path) -> dict[str, Template]:
    """Return the base's Deployments by name, each with its autoscaler."""
    pods = {}
    autoscalers = {}
    for path, manifest in _listed_manifests(folder, ()):
        try:
            name = manifest["metadata"]["name"]
            if manifest["kind"] in _AUTOSCALERS:
                autoscalers[manifest["spec"]["scaleTargetRef"]["name"]] = manifest
            elif manifest["kind"] == "Deployment":
                pod = manifest["spec"]["template"]
                pods[name] = (_main_container(pod), pod["spec"])
        except (LookupError, TypeError, AttributeError):
            raise PlacementError(
                f"{path}: an object lacks its kind, its name, its containers or its scaleTargetRef. Complete it."
            ) from None
    return {name: Template(name, container, autoscalers.get(name), spec) for name, (container, spec) in pods.items()}


def _main_container(pod: Manifest) -> Manifest:
    """Return the container that the pod's annotation names as its default, or else its first."""
    containers = {container["name"]: container for container in pod["spec"]["containers"]}
    annotations = pod.get("metadata", {}).get("annotations") or {}
    return containers.get(annotations.get("kubectl.kubernetes.io/default-container")) or pod["spec"]["containers"][0]


def _listed_manifests(folder: Path, parents: tuple[Path, ...]) -> Iterator[tuple[Path, Any]]:
    """Yield each object in the local files and folders that the kustomization lists. Nothing is fetched or run."""
    path = next((folder / name for name in _KUSTOMIZATIONS if (folder / name).is_file()), None)
    if path is None:
        raise PlacementError(
            f"{folder}: has no kustomization.yaml. Check export.base_dir, or run `kustomize create --autodetect` there."
        )
    if folder.resolve() in parents:
        raise PlacementError(f"{path}: lists itself among its resources. Remove that line.")

    listing: Any = next(iter(read_manifests(path, PlacementError)), {})
    if not isinstance(listing, dict) or not isinstance(listing.get("resources") or [], list):
        raise PlacementError(f"{path}: is not a kustomization. List your files under resources.")

    for name in listing.get("resources") or []:
        entry = folder / str(name)
        if entry.is_dir():
            yield from _listed_manifests(entry, (*parents, folder.resolve()))
        elif entry.is_file():
            yield from ((entry, manifest) for manifest in read_manifests(entry, PlacementError))
