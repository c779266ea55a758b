import shlex
from pathlib import Path

import pandas as pd
import pytest

from forecasting import generate_traffic
from pipelines import load_settings
from placement import read_plan
from placement.simulation import traffic as timeline

SERVERS = "server,node,cpu,fixed_cost\nwest,1,100,0.5\nmiddle,2,100,0.5\neast,3,100,0.5\nspare,4,100,0.5\n"
SERVICES = """
functions: [{id: fw, load: {cpu: 0.5}}]
services: [{id: web, chain: [fw], series: ["1>*"]}, {id: mail, chain: [fw]}]
"""
RUNNING = "service,function,server\nweb,fw,west\nmail,fw,middle\n"
SITE = "network: {name: n7, servers: my servers.csv}\nservices: {path: services.yaml}\n"


@pytest.fixture
def estate(tmp_path):
    files = {"my servers.csv": SERVERS, "services.yaml": SERVICES, "running.csv": RUNNING, "site.yaml": SITE}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    traffic = generate_traffic([("1", "3"), ("1", "4"), ("2", "5"), ("3", "6")], days=9)
    traffic.to_frame().to_csv(tmp_path / "traffic.csv", index=False)
    return traffic


def test_the_printed_commands_make_the_plan_that_the_replay_made(command, metrics, estate, monkeypatch):
    plans, carry_out = [], timeline._TrafficWorld.carry_out

    def noting(world, moment, choice):
        plans.append(choice)
        return carry_out(world, moment, choice)

    monkeypatch.setattr(timeline._TrafficWorld, "carry_out", noting)
    keys = "site=site.yaml", "data=file", "data.path=traffic.csv", "model=fourier", "previous=running.csv"
    keys += "rules.drain=[west]", "costs.planned_move=4", "policy.lookahead.caution=2", "period=4"
    said = command("replay", *keys, "policies=[lookahead,oracle]", "holdout=8", "seeds=1", "jobs=1", "output_dir=r")
    steps = pd.read_csv("r/timeline.csv").query("policy == 'lookahead'")
    assert steps["planned_moves"].iloc[0] >= 1  # off the drained server
    assert steps["running_cost"].min() >= 0.5

    estate.until(len(estate) - 8).to_frame().to_csv("traffic.csv", index=False)
    train, place = (shlex.split(line)[1:] for line in said.splitlines()[-2:])
    assert "policy=lookahead" in place
    command(*train)
    command(*place, "output_dir=p")
    assert read_plan("p/plan.json") == plans[0]


def test_awkward_values_survive_the_printed_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = "network=file", "network.path=Zürich (1), a=b.csv", "rules.drain=['007','a b']", "network.cloud=false"
    replayed = load_settings("replay", *keys)
    placed = load_settings("place", *shlex.split(replayed.follow_ups["threshold"][1])[2:]).sources
    assert (placed.network.path, placed.rules) == (Path("Zürich (1), a=b.csv"), replayed.rules)
    assert placed.network.equipment.cloud is False
    assert "oracle" not in replayed.follow_ups
