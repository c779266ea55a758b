"""On random infrastructures and rules, the first sentence of `place` agrees with the files that it writes."""

import html
import json
import os
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from random import Random

import pandas as pd
import pytest
import yaml

from pipelines import load_settings, run_place
from placement import RuleConflictError, check, read_plan, read_problem
from tests.pipelines.processes import files_of

SEEDS = range(int(os.environ.get("VNFCAST_EXAMPLES", "60")) // 10)
TIMES = pd.date_range("2026-03-02", periods=4, freq="h")
EXIT_STATUS = {"nothing to do": 0, "changes proposed": 3, "traffic at risk": 4}
SIGNS = {
    "nothing to do": ["Nothing has to change"],
    "changes proposed": ["To serve ", "To save ", "No current plan", "The export changes", "down for a while"],
    "traffic at risk": ["too large for one server", "is not served", "is too likely", "is not met"],
}


def write_infrastructure(random):
    """Write a line of sites with one service, and return the servers' names and the series."""
    nodes = ["A", "B", "C"][: random.randint(2, 3)]
    links = [(source, target, random.choice([1500, 9000])) for source, target in pairwise(nodes)]
    pd.DataFrame(links, columns=["source", "target", "capacity"]).to_csv("links.csv", index=False)
    servers = [(f"{node}{n}", node, random.choice([8, 16, 32])) for node in nodes for n in range(random.randint(1, 2))]
    pd.DataFrame(servers, columns=["server", "node", "cpu"]).to_csv("servers.csv", index=False)

    shapes = [
        {"load": {"cpu": 0.01}, "overhead": {"cpu": 1}},
        {"load": {"cpu": 0.005}, "min_instances": 2},
        {"pool": {"size": 300, "uses": {"cpu": 2}}},
        {"pool": {"size": 300, "uses": {"cpu": 2}, "balance": "node"}},
    ]
    chain = ["fw", "nat"][: random.randint(1, 2)]
    functions = [{"id": name, **random.choice(shapes)} for name in chain]
    service = {"id": "web", "chain": chain, "split": random.choice([1, 1, 2])}
    Path("services.yaml").write_text(yaml.safe_dump({"functions": functions, "services": [service]}))

    pairs = [f"{source}>{target}" for source in nodes for target in nodes if source != target]
    return [name for name, *_ in servers], random.sample(pairs, random.randint(1, len(nodes)))


def write_forecast(random, series):
    """Write a forecast with one busy step for each series, and return each step's rates."""
    level = random.choice([100, 200, 400, 900])
    rates = pd.DataFrame(level * 0.5, index=TIMES, columns=series)
    for name in series:
        rates.loc[random.choice(TIMES), name] = level * random.uniform(0.8, 1.6)
    table = rates.rename_axis(index="ds").melt(var_name="unique_id", value_name="mean", ignore_index=False)
    table.assign(upper=1.1 * table["mean"]).to_csv("forecast.csv")
    return rates.to_dict("records")


def draw_rules(random, servers):
    choices = {
        "fill": random.choice([0.5, 0.9]),
        "survive": "server",
        "drain": [random.choice(servers)],
        "max_moves": random.randint(0, 1),
        "max_steps": random.randint(0, 3),
        "max_per_server": random.randint(3, 6),
    }
    return {name: value for name, value in choices.items() if random.random() < 0.25}


def dangers_in(folder, rules, steps):
    """List what is wrong with a plan, by its files and the checker alone."""
    problem = read_problem(folder / "problem.json")
    plan = read_plan(folder / "plan.json")
    dangers = [f"{demand} is rejected" for demand in plan.rejected]
    if (pd.read_csv(folder / "risks.csv")["chance"] > 0.2).any():
        dangers.append("an overload is likely")
    if "survive" in rules and not problem.rules.survive:
        dangers.append("survive was given up")

    asked = {name: tuple(value) if name == "drain" else value for name, value in rules.items()}
    strict = replace(problem, rules=replace(problem.rules, **asked | {"survive": None}))
    previous = read_plan(folder / "previous.json")
    for rates in steps:
        dangers += check(strict.with_rates(rates), replace(plan, fallbacks=()), previous).faults
    return dangers


def changes_in(folder, earlier):
    """List what a run changes since an earlier one, by their files alone."""
    if earlier is None:
        return ["there was no plan"]
    changes = ["a step"] * len(pd.read_csv(folder / "actions.csv"))
    if (folder / "running.csv").read_bytes() != (earlier / "running.csv").read_bytes():
        changes.append("an instance")
    if set(read_plan(folder / "plan.json").routes) != set(read_plan(earlier / "plan.json").routes):
        changes.append("a route")
    if files_of(folder / "kubernetes") != files_of(earlier / "kubernetes"):
        changes.append("an exported file")
    return changes


def assert_one_story(folder, printed, dangers, changes):
    metrics = json.loads((folder / "metrics.json").read_text())
    outcome = metrics["outcome"]
    headline = (folder / "summary.md").read_text().splitlines()[0].strip("*").replace("\\", "")

    # The checker is not asked about `survive` at the peak, so an unmet rule may be a danger that it has not seen.
    if dangers or metrics["rules_unmet"] or "too_large" in metrics:
        assert outcome == "traffic at risk", (headline, dangers)
    else:
        assert outcome == ("changes proposed" if changes else "nothing to do"), (headline, changes)
    assert any(sign in headline for sign in SIGNS[outcome])
    assert bool(metrics["changes_proposed"]) == bool(changes)
    assert metrics["steps"] == len(pd.read_csv(folder / "actions.csv"))
    assert metrics["exit_status"] == EXIT_STATUS[outcome]

    page = html.unescape(re.sub("</?strong>", "", (folder / "report.html").read_text()))
    first_sentence = headline.partition(". ")[0]  # The page sets it apart from a cure that follows.
    assert first_sentence in page.partition("<h2")[0]
    assert any(line.startswith(headline) for line in printed.splitlines())
    assert ("Nothing has to change" in printed + page) == (outcome == "nothing to do")


@pytest.mark.parametrize("seed", SEEDS)
def test_the_first_sentence_agrees_with_the_files(command, capsys, seed):
    random = Random(seed)
    servers, series = write_infrastructure(random)
    keys = ["forecast=forecast.csv", "iterations=30", "exit_status=true"]
    keys += random.choice([[], [], ["policy=forecast_upper"], ["policy=observed"], ["plan_for=mean"]])
    keys += random.choice([[], ["export=kubernetes"]])
    site = {"network": {"path": "links.csv", "servers": "servers.csv"}, "services": {"path": "services.yaml"}}

    earlier = None
    for day in ("first", "other_traffic_and_rules", "same_again"):
        if day != "same_again":
            steps = write_forecast(random, series)
            rules = draw_rules(random, servers) if earlier else {}
            Path("site.yaml").write_text(yaml.safe_dump(site | ({"rules": rules} if rules else {})))
        previous = [f"previous={earlier}"] if earlier else []
        try:
            folder = run_place(load_settings("place", *keys, *previous, f"output_dir={day}", site="site.yaml")).folder
        except RuleConflictError:  # Rules that contradict each other are refused, so there is no sentence.
            assert not Path(day).exists()
            return

        assert_one_story(folder, capsys.readouterr().out, dangers_in(folder, rules, steps), changes_in(folder, earlier))
        earlier = folder
