"""The export as a notebook calls it, with public names only."""

import subprocess
import sys

import pytest
import yaml

from placement import PlacementError, list_actions
from placement.kubernetes import INDEX, KubernetesExporter, exported_files
from tests.pipelines.exporting import estate, plan_on

PROBLEM = estate()
BEFORE = plan_on(PROBLEM, w1="bern-1")
AFTER = plan_on(PROBLEM, w1="bern-2")


def test_the_files_are_given_first_and_written_only_when_asked(tmp_path):
    folder = tmp_path / "deploy"
    export = KubernetesExporter(namespace="edge").export(PROBLEM, BEFORE, folder)
    assert export.is_first
    assert yaml.safe_load(export.files["Bern/kustomization.yaml"])["namespace"] == "edge"
    assert not folder.exists()

    export.write()
    (folder / "Bern/mine.yaml").write_text("mine")
    assert {name: (folder / name).read_bytes() for name in exported_files(folder)} == export.files
    assert INDEX in export.files


@pytest.mark.parametrize("has_earlier", [False, True])
def test_an_export_says_what_changes_and_what_else_to_do(tmp_path, has_earlier):
    if has_earlier:
        KubernetesExporter().export(PROBLEM, BEFORE, tmp_path).write()
    actions = list_actions(PROBLEM, BEFORE, AFTER)
    export = KubernetesExporter(earlier=tmp_path).export(PROBLEM, AFTER, tmp_path, current=BEFORE, actions=actions)

    assert [(change.site, change.change) for change in export.changes] == [("Bern", "moves from bern-1 to bern-2")]
    assert "Set 1 route" in str(export)
    assert ("No earlier export was found" in str(export)) != has_earlier


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"autoscaler": "vpa"}, "Give hpa or keda"),
        ({"resize": 20}, "from 0 to 1"),
        ({"node_label": "a b"}, "not a label's key"),
        ({"units": {"cpus": "1m"}}, 'Did you mean "cpu"'),
    ],
    ids=str,
)
def test_a_bad_argument_is_refused_before_there_is_a_plan(arguments, message):
    with pytest.raises(PlacementError, match=message):
        KubernetesExporter(**arguments).pod_needs(PROBLEM)


def test_exporting_and_planning_capacity_load_nothing_of_the_commands():
    script = "import sys, placement.kubernetes; placement.plan_capacity; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"pipelines", "hydra", "mlflow", "torch"}.isdisjoint(loaded)
