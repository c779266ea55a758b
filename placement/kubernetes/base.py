"""The user's own Kustomize base, and which of its Deployments runs what."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from pipelines.errors import CommandError
from placement import Problem
from placement.errors import require_known
from placement.kubernetes.objects import Manifest
from placement.kubernetes.workloads import PlannedWorkload, Role
from placement.model.syntax import explain_yaml_error
from placement.model.text import decode, read_bytes

_KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
_AUTOSCALERS = ("HorizontalPodAutoscaler", "ScaledObject")


@dataclass(frozen=True, slots=True)
class Template:
    """One of the user's Deployments."""

    name: str
    container: Manifest  # the one that runs the function
    autoscaler: Manifest | None


@dataclass(frozen=True, slots=True)
class Base:
    folder: Path
    templates: Mapping[str, Template]  # by the keys of `deployments` in the names file
    place: Path | str  # of that file, for messages

    def template(self, workload: PlannedWorkload) -> Template:
        for key in (_at_site(workload), workload.role.key, workload.function):
            if key in self.templates:
                return self.templates[key]
        raise CommandError(
            f"{self.place}: no Deployment of {self.folder} is named for {workload.role.key}. "
            f"Add `{workload.function}: NAME` under deployments."
        )

    def own_name(self, workload: PlannedWorkload) -> str | None:
        """A Deployment that is named for one site is patched where it stands. All others are copied."""
        template = self.templates.get(_at_site(workload))
        return template.name if template and workload.number == 1 else None

    def check(self, problem: Problem) -> None:
        slots = ((service.id, position) for service in problem.services for position in range(len(service.chain)))
        roles = {Role.at(problem, slot).key for slot in slots if problem.has_slot(slot)} | problem.pools.keys()
        patched: dict[tuple[str, str], str] = {}
        for key, template in self.templates.items():
            if key in roles or key in problem.function:
                continue
            role, _, site = key.rpartition("@")
            if role not in roles:
                require_known(key, [*problem.function, *sorted(roles)], f"{self.place}: deployments has the function")
            require_known(site, problem.network.node, f"{self.place}: deployments has the site")
            if (other := patched.setdefault((site, template.name), key)) != key:
                raise CommandError(f"{self.place}: {other} and {key} are both {template.name}. Give each its own.")


def read_base(folder: Path, deployments: Mapping[str, str], names_file: Path | None, functions: list[str]) -> Base:
    """A Deployment that has the name of one of the `functions` needs no line in the names file."""
    found = dict(_templates(folder))
    place = names_file or "export.names_file"
    for name in deployments.values():
        require_known(name, found, f"{place}: deployments has, from {folder}, the Deployment")
    chosen = {name: name for name in functions if name in found} | dict(deployments)
    return Base(folder, {key: found[name] for key, name in chosen.items()}, place)


def _at_site(workload: PlannedWorkload) -> str:
    return f"{workload.role.key}@{workload.site}"


def _templates(folder: Path) -> Iterator[tuple[str, Template]]:
    deployments = {}
    autoscalers = {}
    for path, manifest in _manifests(folder, ()):
        try:
            name = manifest["metadata"]["name"]
            if manifest["kind"] in _AUTOSCALERS:
                autoscalers[manifest["spec"]["scaleTargetRef"]["name"]] = manifest
            elif manifest["kind"] == "Deployment":
                deployments[name] = _main_container(manifest["spec"]["template"])
        except (LookupError, TypeError, AttributeError):
            raise CommandError(
                f"{path}: an object lacks its kind, its name, its containers or its scaleTargetRef. Complete it."
            ) from None
    for name, container in deployments.items():
        yield name, Template(name, container, autoscalers.get(name))


def _main_container(pod: Manifest) -> Manifest:
    containers = {container["name"]: container for container in pod["spec"]["containers"]}
    annotations = pod.get("metadata", {}).get("annotations") or {}
    return containers.get(annotations.get("kubectl.kubernetes.io/default-container")) or pod["spec"]["containers"][0]


def _manifests(folder: Path, parents: tuple[Path, ...]) -> Iterator[tuple[Path, Any]]:
    """From the local files and folders that the kustomization lists. Nothing is fetched or run."""
    path = next((folder / name for name in _KUSTOMIZATIONS if (folder / name).is_file()), None)
    if path is None:
        raise CommandError(
            f"{folder}: has no kustomization.yaml. Check export.base_dir, or run `kustomize create --autodetect` there."
        )
    if folder.resolve() in parents:
        raise CommandError(f"{path}: lists itself among its resources. Remove that line.")
    listing: Any = next(iter(_documents(path)), {})
    if not isinstance(listing, dict) or not isinstance(entries := listing.get("resources") or [], list):
        raise CommandError(f"{path}: is not a kustomization. List your files under resources.")
    for entry in (folder / str(entry) for entry in entries):
        if entry.is_dir():
            yield from _manifests(entry, (*parents, folder.resolve()))
        elif entry.is_file():
            yield from ((entry, manifest) for manifest in _documents(entry))


def _documents(path: Path) -> list[Any]:
    text = decode(path, read_bytes(path))
    try:
        return [document for document in yaml.safe_load_all(text) if document is not None]
    except yaml.MarkedYAMLError as error:
        raise CommandError(explain_yaml_error(path, text, error)) from None
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError):  # as from the date 2026-13-01
        raise CommandError(f"{path}: is not YAML that can be read. Correct it.") from None
