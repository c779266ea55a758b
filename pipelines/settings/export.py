"""Read the group `export`: the files to write for other systems."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

from pipelines.errors import CommandError
from pipelines.settings.autoscaler import read_scaling
from pipelines.settings.checks import checked, value
from pipelines.settings.keys import Keys
from placement.kubernetes import KubernetesExporter


@dataclass(frozen=True, slots=True)
class KubernetesSettings:
    """The exporter that the keys describe, and the folder of a Git checkout to keep up to date, if any."""

    exporter: KubernetesExporter
    checkout_dir: Path | None


def read_export(keys: Keys) -> KubernetesSettings | None:
    """Return the checked settings of the group `export`, or None if nothing is exported."""
    if keys.options.get("export") != "kubernetes":
        return None

    checkout_dir = value(keys, "export.checkout_dir", Path | None)
    if keys.position and checkout_dir is not None:
        raise CommandError(
            "A sweep's plans are only trials, and cannot share a checkout. Add export.checkout_dir=null."
        )

    names = [field.name for field in fields(KubernetesExporter) if field.name not in ("earlier", "on_top")]
    arguments = {name: keys[f"export.{name}"] for name in names}
    if checkout_dir is None:
        del arguments["resize"]  # Only a checkout is known to hold the requests that run.
    exporter = checked(KubernetesExporter, "export", arguments)()
    return KubernetesSettings(replace(exporter, on_top=read_scaling(keys)), checkout_dir)
