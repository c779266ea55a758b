"""The last part of `place`: Kubernetes files in the results, and in the user's checkout."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from forecasting.scenarios.scenarios import Scenarios
from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.reports.changes import Changes
from pipelines.reports.page import count
from pipelines.reports.pull_request import rollout_warnings, summary
from pipelines.runs import checkout
from pipelines.runs.folder import files_in
from pipelines.runs.tracking import Run
from pipelines.settings.place import PlaceSettings
from placement.kubernetes.cluster import Cluster
from placement.kubernetes.export import export_plan
from placement.kubernetes.workloads import INDEX, read_workloads

FOLDER = "kubernetes"
SUMMARY = "summary.md"


@dataclass(frozen=True, slots=True)
class Update:
    """Of the checkout. It waits until the run's own results are safe."""

    folder: Path
    files: Mapping[str, bytes]

    def apply(self) -> None:
        changed = checkout.update(self.folder, self.files)
        terminal.say(f"Checkout: {count(len(changed), 'file')} changed in {self.folder}")


def plan_in_checkout(settings: PlaceSettings) -> Path | None:
    """It is merged together with the manifests, so it is the plan that runs, and not merely the last one proposed."""
    folder = settings.export and settings.export.checkout_dir
    if folder and (folder / INDEX).is_file() and (folder / checkout.PLAN).is_file():
        return folder / checkout.PLAN
    return None


def starting_from_checkout(settings: PlaceSettings) -> PlaceSettings:
    if settings.sources.previous is not None or (plan := plan_in_checkout(settings)) is None:
        return settings
    terminal.notices([f"The current plan is {plan} (previous)."])
    return replace(settings, sources=replace(settings.sources, previous=str(plan)))


def expiry_of(cases: Scenarios | None, period: int | None) -> datetime | None:
    """When the next plan is due."""
    return cases.time_of(period or cases.mean.shape[1]) if cases else None


def write_export(
    cluster: Cluster,
    changes: Changes,
    cases: Scenarios | None,
    expires: datetime | None,
    origin: Path | None,
    record: Run,
) -> Update | None:
    """`origin` is the folder that the current plan came from, or None if nothing runs yet."""
    folder = cluster.settings.checkout_dir
    if folder and folder.resolve() in (record.target.resolve(), (record.target / FOLDER).resolve()):
        raise CommandError(f"{folder} cannot be both the checkout and a part of the results. Change output_dir.")
    earlier = read_workloads(folder) if folder else None
    if earlier is None and origin:
        earlier = read_workloads(origin / FOLDER)
    export = export_plan(cluster, changes.problem, changes.plan, changes.previous if origin else None, earlier, cases)
    export.write(record.folder / FOLDER, record.target / FOLDER)
    (record.folder / SUMMARY).write_text(summary(changes, export, expires), encoding="utf-8")
    terminal.notices(export.notices)
    for warning in rollout_warnings(export):
        terminal.warn(warning)
    if folder is None:
        return None

    export.write(draft := record.scratch / "checkout", folder)
    files = {name: (draft / name).read_bytes() for name in files_in(draft)}
    files[checkout.PLAN] = (record.folder / checkout.PLAN).read_bytes()
    record.metrics["changed_files"] = len(checkout.changed_files(folder, files))
    return Update(folder, files)
