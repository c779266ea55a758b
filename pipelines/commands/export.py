"""Write the Kubernetes files of `place` into its results, and into the user's checkout."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from pipelines import terminal
from pipelines.errors import CommandError
from pipelines.inputs.situation import Situation
from pipelines.runs import checkout
from pipelines.runs.tracking import Run
from pipelines.settings.export import KubernetesSettings
from pipelines.settings.place import PlaceSettings
from placement import Advice, Export, Exporter
from placement.kubernetes import INDEX, PodNeeds
from placement.wording import count

FOLDER = "kubernetes"
START_FOLDER = "kubernetes-start"


@dataclass(frozen=True, slots=True)
class CheckoutUpdate:
    """The new files for the checkout, which wait until the run's own results are safe."""

    folder: Path
    files: Mapping[str, bytes]

    def apply(self) -> None:
        """Bring the checkout up to date, and say how many files changed."""
        changed = checkout.update(self.folder, self.files)
        terminal.say(f"Checkout: {count(len(changed), 'file')} changed in {self.folder}")


class Exported(NamedTuple):
    """What came of exporting a plan.

    Attributes:
        export: The files in the results, or None if no export was asked for.
        changed_files: How many differ from those in the checkout, or else from those beside the current plan.
        update: What the checkout is to get, if there is one.
    """

    export: Export | None = None
    changed_files: int = 0
    update: CheckoutUpdate | None = None

    def show(self) -> None:
        """Print what the export assumed, and what will go wrong if it is simply applied."""
        if self.export:
            terminal.notices(self.export.notices)
            if self.export.start:
                terminal.notices(
                    ["The export has two stages: start, and then retire. summary.md says how to apply them."]
                )
            for warning in self.export.warnings:
                terminal.warn(warning)


def plan_in_checkout(settings: PlaceSettings) -> Path | None:
    """Return the checkout's plan file, if it has one.

    It is merged together with the manifests, so it is the plan that runs, and not merely the last one proposed.
    """
    folder = settings.export.checkout_dir if settings.export else None
    if folder and (folder / INDEX).is_file() and (folder / checkout.PLAN).is_file():
        return folder / checkout.PLAN
    return None


def starting_from_checkout(settings: PlaceSettings) -> PlaceSettings:
    """Return the settings with the checkout's plan as the current one, unless they name another."""
    plan = plan_in_checkout(settings)
    if plan is None or settings.sources.previous is not None:
        return settings
    terminal.notices([f"The current plan is {plan} (previous)."])
    return replace(settings, sources=replace(settings.sources, previous=str(plan)))


def with_whole_pods(needs: PodNeeds, situation: Situation) -> Situation:
    """Return the situation with what the cluster's pods need, so that no plan is made that they cannot run."""
    expected = situation.expected
    if expected:
        expected = replace(expected, infrastructure=needs.on_infrastructure(expected.infrastructure))
    assumptions = (*situation.assumptions, *needs.notices)
    return replace(situation, present=needs.on_problem(situation.present), expected=expected, assumptions=assumptions)


def export_advice(settings: KubernetesSettings, advice: Advice, origin: Path | None, record: Run) -> Exported:
    """Write the manifests into the results, and compare them with those that were exported before.

    `origin` is the folder that the current plan came from, or None if nothing runs yet.
    """
    checkout_dir = settings.checkout_dir
    own_folders = (record.target, record.target / FOLDER, record.target / START_FOLDER)
    if checkout_dir and checkout_dir.resolve() in [folder.resolve() for folder in own_folders]:
        raise CommandError(f"{checkout_dir} cannot be both the checkout and a part of the results. Change output_dir.")

    earlier = _earlier_export(checkout_dir, origin)
    exporter: Exporter = replace(settings.exporter, earlier=earlier)
    current = advice.current if origin else None

    def export_for(folder: Path) -> Export:
        return exporter.export(
            advice.problem,
            advice.plan,
            folder,
            current=current,
            actions=advice.actions,
            schedule=advice.schedule,
            expires=advice.expires,
            may_shrink=not any(finding.doubtful for finding in advice.data_findings),
        )

    export = export_for(record.target / FOLDER)
    export.write(staging=record.folder / FOLDER)
    if export.start:
        export.start.write(staging=record.folder / START_FOLDER)
    if checkout_dir is None:
        changed = checkout.differing_files(earlier, export.files) if earlier else list(export.files)
        return Exported(export, len(changed))

    files = checkout.files_of(export_for(checkout_dir), (record.folder / checkout.PLAN).read_bytes())
    return Exported(export, len(checkout.changed_files(checkout_dir, files)), CheckoutUpdate(checkout_dir, files))


def _earlier_export(checkout_dir: Path | None, origin: Path | None) -> Path | None:
    """Return where the export that runs now may be: in the checkout, or else beside the current plan."""
    if checkout_dir and (checkout_dir / INDEX).is_file():
        return checkout_dir
    return origin / FOLDER if origin else None
