"""A site file, a file of events, or the export's own files give a result or our short error, however damaged."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting import ForecastError, read_events
from pipelines import CommandError
from pipelines.cli.site import read_site
from placement import PlacementError
from placement.kubernetes.base import read_templates
from placement.kubernetes.cluster import read_names
from tests.placement.test_hostile_files import damaged

SITE = """data: {path: traffic.csv, step: 1h, day_first: true}
network:
  path: links.csv
  server_capacity: {cpu: 64, memory: 0.5}
model: fourier
policy: lookahead
rules.fill: 0.8
place:
  previous: last
"""
EVENTS = """name,start,end,series,effect
Match,2026-03-14 20:00,2026-03-14 23:00,Bern>*,
Fair,2026-06-13,2026-06-15,,+20%
Launch,2026-07-15,never,,x1.5
"""
NAMES = "servers: {b1: worker-17.example.net}\nimages:\n  fw: example.net/fw:4.2\nresources: {gpu: example.net/gpu}\n"
BASE = """kind: Deployment
metadata: {name: fw, annotations: {since: 2026-01-31}}
spec:
  template:
    metadata: {annotations: {kubectl.kubernetes.io/default-container: main}}
    spec:
      containers: [{name: proxy}, {name: main, resources: {limits: {cpu: 2}}}]
---
kind: HorizontalPodAutoscaler
metadata: {name: fw}
spec: {scaleTargetRef: {name: fw}}
"""


def read_own_base(path):
    (path.parent / "kustomization.yaml").write_text(f"resources: [{path.name}]")
    return read_templates(path.parent, {}, {}, ["fw"], path)


READERS = {
    "site.yaml": (lambda path: [read_site(path, command, []).overrides() for command in ("train", "place")], SITE),
    "events.csv": (read_events, EVENTS),
    "names.yaml": (read_names, NAMES),
    "base.yaml": (read_own_base, BASE),
}


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_a_damaged_file_never_gives_a_traceback(tmp_path, name, data):
    read, text = READERS[name]
    (path := tmp_path / name).write_text(text)
    assert read(path)
    path.write_bytes(data.draw(damaged(text)))
    try:
        read(path)
    except (CommandError, ForecastError, PlacementError) as error:
        assert str(error).startswith(str(path))
        assert len(str(error)) < 1000


def test_a_site_file_s_values_mean_what_they_do_on_the_command_line(tmp_path):
    text = "calendar.country: NO\nrun_name: 12:30\nholdout:\xa0010\nhorizon: 24\ndata: {day_first: no, path: t.csv}\n"
    (tmp_path / "site.yaml").write_text(text.replace("run_name", "mlflow.run_name"), "utf-16")
    assert read_site(tmp_path / "site.yaml", "train", []).values == {
        "calendar.country": "NO", "mlflow.run_name": "12:30", "holdout": "010", "horizon": 24,
        "data.day_first": False, "data.path": str(tmp_path / "t.csv"),
    }  # fmt: skip
