"""The manual's way from a Prometheus URL to a reviewed diff, with its files and commands as they are printed."""

import os
import re
import shlex
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks._servers import backfill, prometheus
from pipelines.example import write_example
from tests.forecasting.servers import require
from tests.test_docs import blocks, text_of, write_files_of

GIT = {f"GIT_{role}_{part}": "test" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}
PEAKS = {"Basel": 15_000, "Bern": 15_000, "Geneva": 22_000, "Zurich": 40_000}  # Mbit/s


def counters():
    """Fifteen days up to now, of each site's subscribers."""
    times = np.arange(-15 * 288, 1) * 300 + int(time.time())
    shape = 0.7 + 0.3 * np.sin(2 * np.pi * times / 86_400) + np.random.default_rng(0).normal(0, 0.03, len(times))
    found = {}
    for site, peak in PEAKS.items():
        for service, share in (("internet", 1.0), ("voice", 0.02)):
            totals = np.cumsum(peak * share * shape * 125_000 * 300).round()
            found[f'subscriber_bytes_total{{site="{site}",service="{service}"}}'] = times.tolist(), totals.tolist()
    return found


def test_the_page_leads_from_prometheus_to_a_diff(command, metrics, monkeypatch, tmp_path_factory):
    require("prometheus", "promtool", "kustomize")
    write_example(Path())
    write_files_of(text_of("daily.md"))

    def run(line):
        if line.startswith("vnfcast "):
            return command(*shlex.split(line)[1:])
        environment = os.environ | GIT | {"GIT_CONFIG_GLOBAL": os.devnull}
        done = subprocess.run(["bash", "-ec", line], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("git init")
    backfill(server := tmp_path_factory.mktemp("prometheus"), counters())
    with prometheus(server) as (address, _):
        monkeypatch.setenv("PROMETHEUS_URL", f"http://{address}")
        first, second, *_ = ([run(line) for line in block.splitlines()] for block in blocks("daily.md", "sh"))

    assert "image: registry.example.net/upf:3.1" in first[1]
    _, _, diff, summary = second
    assert set(blocks("daily.md", "diff")[0].splitlines()) <= set(diff.splitlines())
    assert "sbc" not in diff
    assert "restarts to keep off bern-1" in summary
    assert re.search(r"Expected saving: .*\n- Expires: .* UTC", summary)
    assert metrics("today")["outcome"] == "changes proposed"
    assert run("git status --short deploy") == ""
    assert Path("today/train/prometheus.json.gz").exists()
    gauges = re.findall(
        r"^vnfcast_schedule_ready_instances\S+ (.+)", Path("today/metrics.prom").read_text(), re.MULTILINE
    )
    scheduled = Path("today/place/schedule.csv").read_text().splitlines()[1:]
    assert sorted(map(float, gauges)) == sorted(float(row.rpartition(",")[2]) for row in scheduled)
    alerted_on = set(re.findall(r"vnfcast_\w+", Path("alerts.yaml").read_text())) - {
        "vnfcast_last_forecast_bound_holds"
    }
    assert alerted_on <= set(re.findall(r"^\w+", Path("today/metrics.prom").read_text(), re.MULTILINE))
