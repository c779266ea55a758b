import re
import shlex
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

from forecasting import generate_traffic
from pipelines import load_settings
from pipelines.cli.catalogue import COMMANDS, CONF
from pipelines.cli.inspect import inspect
from tests.test_docs import PAGES, blocks

NEED_SERVERS = ("daily.md", "kubernetes.md", "prometheus.md")  # These pages have tests of their own.
# What makes each command brief, unless the page says otherwise.
BRIEF = {
    "train": ["model=fourier"],
    "place": ["iterations=200"],
    "replay": ["model=fourier", "seeds=1", "jobs=1", "iterations=20"],
    "simulate": ["seeds=1", "jobs=1", "iterations=20"],
}


def commands(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    names = "|".join([*COMMANDS, "inspect"])
    lines = re.findall(rf"(?:^ *|&& )(?:python -m pipelines\.|vnfcast )((?:{names})\b[^&\n]*)", text, re.M)
    return [shlex.split(line, comments=True) for line in lines]


def write_files_of(page):
    """A block that follows a file's name and a colon is that file."""
    for name, text in re.findall(r"`([\w.]+\.\w+)`:\n\n```\w+\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")


def planners_files():
    cities = ("Berlin", "Bonn", "Paris")
    traffic = generate_traffic([(a, b) for a in cities for b in cities if a != b], days=10, max_flows=1).to_frame()
    for name in ("traffic.csv", "today.csv", "export.csv"):
        traffic.to_csv(name, index=False)
    rates = traffic.pivot(index="ds", columns="unique_id", values="y")
    (rates * 3600e6 / 8).cumsum().round().to_excel("snmp.xlsx")
    usage = (f"m_1,{slot * 1200},{30 + slot % 72 // 4},90,,,1.0,5,3\n" for slot in range(4 * 72))
    Path("machine_usage.csv").write_text("".join(usage))
    nx.write_gml(nx.cycle_graph(cities), "Geant2012.gml")
    write_files_of(PAGES[0].parent / "docs" / "how-to" / "your-data.md")
    states = (f"2026-01-01 {hour:02}:00,Berlin,Bonn,{'up' if hour % 5 else 'down'}\n" for hour in range(24))
    Path("link_history.csv").write_text("time,source,target,state\n" + "".join(states))
    flows = (
        f"{time:%Y-%m-%d %H:%M:%S},a,b,TCP,9000\n" for time in pd.date_range("2026-03-13", periods=900, freq="97s")
    )
    Path("nfdump.csv").write_text("ts,sa,da,pr,ibyt\n" + "".join(flows))
    Path("events.csv").write_text(blocks("calendar.md", "csv")[0].replace("Munich", "Bonn"))
    Path("loads.csv").write_text(blocks("pools.md", "csv")[1])
    Path("problem.yaml").write_text(blocks("formats.md", "yaml")[0])
    Path("plan.json").write_text(blocks("formats.md", "json")[0])


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) and page.name not in NEED_SERVERS], ids=lambda page: page.name
)
def test_the_commands_of_a_page_run_in_order(command, page):
    """Those that need a cluster or a download are only checked here, and are run by tests of their own."""
    planners_files()
    write_files_of(page)
    (first, *_), *_ = lines = commands(page)
    if first in ("place", "capacity") or any("from_run=latest" in line for line in lines):
        command("train", "site=site.yaml", "holdout=0", *BRIEF["train"])
    for name, *arguments in lines:
        if name == "inspect":
            inspect(arguments)
            continue
        if any(argument.startswith("cluster=") or "chronos" in argument for argument in arguments):
            assert load_settings(name, *(item.partition(",")[0] for item in arguments if "=" in item))
            continue
        if page.name == "your-data.md":  # just as printed
            assert "Results:" in command(name, *arguments)
            continue
        given = {argument.partition("=")[0] for argument in arguments}
        brief = [x for x in BRIEF.get(name, []) if x.partition("=")[0] not in given and "from_run" not in given]
        assert "Results:" in command(name, *arguments, *brief)


def test_the_claims_name_every_experiment_and_no_other():
    text = (PAGES[0].parent / "docs" / "claims.md").read_text(encoding="utf-8")
    named = set(re.findall(r"^\|.*\| `(\w+)[^`|]*` \|$", text, re.M))
    assert named == {path.stem for path in (CONF / "experiment").iterdir()}
