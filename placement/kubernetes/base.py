"""Find which of the user's workloads runs what, and whether it is patched where it stands or copied."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from placement.errors import PlacementError, require_known
from placement.kubernetes.helm import HelmValue
from placement.kubernetes.manifests import Manifest
from placement.kubernetes.rendering import Rendered, render
from placement.kubernetes.templates import Template
from placement.kubernetes.workloads import PlannedWorkload, role_name
from placement.model.problem import Problem

_WORKLOADS = ("Deployment", "StatefulSet")


@dataclass(frozen=True, slots=True)
class Assignment:
    """One line of the names file: the user's workload for a function, or for one role of it.

    Attributes:
        key: As the user wrote it, as in "upf" or "web/fw@Bern".
        function: The id of the function.
        template: The workload.
        site: The one site that the key is for, if it names one.
        homes: The sites at which the workload is patched where it stands. There are none if only copies of it run.
    """

    key: str
    function: str
    template: Template
    site: str | None
    homes: tuple[str, ...]


def read_templates(
    folder: Path | None,
    deployments: Mapping[str, str],
    helm: Mapping[str, HelmValue],
    functions: list[str],
    place: Path | str,
) -> dict[str, Template]:
    """Return the user's workload for each key of the names file, which messages call `place`.

    A workload of the base that has the name of one of the `functions` needs no key.
    """
    rendered = render(folder) if folder else []
    for path, manifest in rendered:
        with _naming_faults(path):
            hash((manifest["kind"], manifest["metadata"]["name"]))
    base = [manifest for _, manifest in rendered]

    own_names = {manifest["metadata"]["name"] for manifest in base if manifest["kind"] in _WORKLOADS}
    implied = {name: name for name in functions if name in own_names and name not in helm}
    read: dict[int, Template] = {}  # so that two keys for one workload share its template
    templates = {}
    for key, name in (implied | dict(deployments)).items():
        path, manifest = _find(rendered, _WORKLOADS, name, f"{place}: deployments has, from {folder}, the workload")
        with _naming_faults(path):
            templates[key] = read.setdefault(id(manifest), Template.of(manifest, base))

    for key, value in helm.items():
        value.check(f"{place}: helm's {key}")
        if key in templates:
            raise PlacementError(f"{place}: {key} is under both deployments and helm. Keep one.")
        if value.release is None:
            templates[key] = Template.of_chart(value, None)
            continue
        path, release = _find(
            rendered, ("HelmRelease",), value.release, f"{place}: helm has, from {folder}, the release"
        )
        with _naming_faults(path):
            templates[key] = Template.of_chart(value, release)
    return templates


def assign(
    templates: Mapping[str, Template], problem: Problem, place: Path | str, *, cluster_per_site: bool
) -> dict[str, Assignment]:
    """Say what each key is for. A workload is copied only where one cluster needs it in several places."""
    functions = _functions_by_role(problem)
    assignments = {}
    for key, template in templates.items():
        role = key
        site = None
        if key not in functions:
            role, _, site = key.rpartition("@")
            require_known(role if role in functions else key, functions, f"{place}: a key has the function")
            require_known(site, problem.network.node, f"{place}: a key has the site")
        function = functions[role]
        if template.helm and function not in problem.site_pools:
            raise PlacementError(
                f"{place}: a Helm value cannot bind the pods of {key} to servers. Give it a pool with balance node."
            )

        sites = sorted({server.node for server in problem.network.servers if server.runs(function)})
        is_one_for_each_cluster = function in problem.site_pools and (cluster_per_site or len(sites) == 1)
        if site:
            homes = [site]
        elif is_one_for_each_cluster or template.why_not_copied:
            homes = [home for home in sites if f"{key}@{home}" not in templates]
        else:
            homes = []
        assignments[key] = Assignment(key, function, template, site, tuple(homes))
    return assignments


def assignment_of(assignments: Mapping[str, Assignment], workload: PlannedWorkload) -> Assignment | None:
    """Return the line for the workload's role at its site, or else for its role, or else for its function."""
    keys = (f"{workload.role.key}@{workload.site}", workload.role.key, f"{workload.function}@{workload.site}")
    return next((assignments[key] for key in (*keys, workload.function) if key in assignments), None)


def _functions_by_role(problem: Problem) -> dict[str, str]:
    """Return the function of every role that a key can name, as the user writes it."""
    functions = {name: name for name in problem.function}
    for service in problem.services:
        for position, function in enumerate(service.chain):
            if problem.has_slot((service.id, position)):
                functions[role_name(problem, (service.id, position))] = function
    return functions


def _find(rendered: Rendered, kinds: tuple[str, ...], name: str, claim: str) -> tuple[Path, Manifest]:
    """Return the one object of these kinds that is called NAME or NAMESPACE/NAME."""
    found: dict[str, Rendered] = {}
    for path, manifest in rendered:
        if manifest["kind"] in kinds:
            metadata = manifest["metadata"]
            found.setdefault(str(metadata["name"]), []).append((path, manifest))
            if metadata.get("namespace"):
                found.setdefault(f"{metadata['namespace']}/{metadata['name']}", []).append((path, manifest))
    require_known(name, found, claim)
    if len(found[name]) > 1:
        raise PlacementError(f'{claim} "{name}", of which there are several. Write it as NAMESPACE/NAME.')
    return found[name][0]


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    """Turn whatever a damaged object raises into an error that names its file."""
    try:
        yield
    except PlacementError as error:
        raise PlacementError(f"{path}: {error}") from None
    except (LookupError, TypeError, AttributeError, ValueError):
        raise PlacementError(
            f"{path}: an object lacks its kind, its name, its containers or its scaleTargetRef, or has a field of the "
            "wrong form. Check it with `kubectl apply --dry-run=server`."
        ) from None
