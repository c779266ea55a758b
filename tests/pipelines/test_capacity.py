import json
from datetime import date, timedelta
from math import log
from pathlib import Path

import pandas as pd
import pytest

from forecasting import generate_traffic
from placement import Plan, check, read_plan, read_problem, write_plan, write_problem
from tests.pipelines.test_pages import HOSTILE, browser  # noqa: F401
from tests.placement.problems import along, line
from tests.test_docs import blocks

OFFERS = "model,cost,cpu,link_capacity,lead_time\nsmall,3,40,,\nlarge,5,120,,30\nwave,2,,100,\n"


def passes(folder, previous=None):
    plan = read_plan(Path(folder, "plan.json"))
    return check(read_problem(Path(folder, "problem.json")), plan, previous).valid and not plan.rejected


def test_the_three_answers_for_a_problem_file(command, metrics, runs):
    write_problem(problem := line([20, 20], cpu=50), "problem.json")
    write_plan(Plan.serving(problem, [along("d0", "b"), along("d1", "b")]), "plan.json")
    Path("offers.csv").write_text(OFFERS)
    keys = "problem=problem.json", "previous=plan.json", "offers=offers.csv", "growth=1", "lead_time=10"
    printed = command("capacity", *keys, "scale=3", "output_dir=out")
    found = metrics("out")
    # Each demand of 60 needs a large server, or both share one; and both links need a wave.
    assert [found[key] for key in ("max_scale", "max_scale_kept", "purchase_cost", "purchase_gap")] == [2.5, 1.25, 9, 0]
    assert found["runway_days"] == pytest.approx(365.25 * log(2.5) / log(2), abs=3)
    assert found["runway_days_early"] < found["runway_days"] < found["runway_days_late"]
    printed = " ".join(printed.split())
    assert "On today's routes, the current placement carries 25% more than today's traffic" in printed
    assert "With moves, the same servers carry 150% more than today's traffic." in printed
    assert all(map(passes, ("out", "out/kept", "out/target")))
    assert read_problem("out/problem.json").demand["d0"].rate == 50
    orders = pd.read_csv("out/purchases.csv", parse_dates=["needed_by", "order_by"])
    lead = dict(zip(orders["model"], (orders["needed_by"] - orders["order_by"]).dt.days, strict=True))
    assert lead == {"large": 30, "wave": 10}
    assert orders["needed_by"].min().date() == date.today() + timedelta(found["runway_days_early"])
    assert runs()[0].data.metrics["max_scale"] == 2.5


def test_a_cloud_makes_the_headroom_unlimited(command, metrics):
    write_problem(line(cloud=True), "problem.json")
    printed = command("capacity", "problem=problem.json", "growth=1", "output_dir=out")
    found = metrics("out")
    assert [found[key] for key in ("max_scale", "runway_days", "purchase_cost", "cloud_scale")] == [
        None,
        None,
        None,
        2.5,
    ]
    assert "The cloud makes the headroom unlimited. The cloud is first needed at 2.5 times" in printed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["scale=2", "until=2030-01-01"], "Drop one of the two"),
        (["until=2030-01-01"], "until needs to know how traffic grows"),
        (["until=2001-01-01", "growth=0.1"], "lies outside the forecast"),
        (["growth={d9:0.1}"], 'growth names "d9", which matches no demand'),
        (["lead_time=5"], "there are no offers"),
        (["offers=problem.json"], "has no header with the columns model, cost"),
    ],
    ids=str,
)
def test_what_cannot_be_answered_is_refused(command, keys, message):
    write_problem(line(), "problem.json")
    assert message in command("capacity", "problem=problem.json", *keys, status=2)


def test_the_manuals_estate_is_served_by_place_once_the_list_is_bought(command, metrics):
    cities = ("Bern", "Chur", "Genf")
    traffic = generate_traffic([(a, b) for a in cities for b in cities if a != b], days=14, max_flows=1).to_frame()
    traffic["y"] *= 8
    traffic.to_csv("traffic.csv", index=False)
    Path("links.csv").write_text("source,target,capacity\nBern,Chur,3000\nChur,Genf,3000\nGenf,Bern,3000\n")
    files = (*blocks("infrastructure.md", "csv"), *blocks("infrastructure.md", "yaml"), *blocks("capacity.md", "csv"))
    for name, text in zip(("servers.csv", "running.csv", "services.yaml", "offers.csv"), files, strict=True):
        Path(name).write_text(text.replace("max_instances: 4", "max_instances: 40"))
    Path("cases.yaml").write_text(blocks("capacity.md", "yaml")[0].replace("Basel", "Chur").replace("Geneva", "Genf"))
    site = {"network": {"path": "links.csv", "servers": "servers.csv"}, "services": {"path": "services.yaml"}}
    Path("site.yaml").write_text(json.dumps(site | {"previous": "running.csv", "rules": {"fill": 0.8}}))
    command("train", "data=file", "data.path=traffic.csv", "model=last_value", "holdout=6", "outlook.growth=5")

    asked = "plan_for=mean", "offers=offers.csv", "scale=4", "what_if=cases.yaml", "failures=true", "jobs=1"
    command("capacity", "site=site.yaml", *asked, "effort=0.25", "output_dir=out")
    found = metrics("out")
    assert found["max_scale"] < 4
    assert 0 < found["purchase_bound"] <= found["purchase_cost"]
    assert found["runway_days"] == pytest.approx(365.25 * log(found["max_scale"]) / log(6), abs=10)
    assert found["runway_days_early"] < found["runway_days"]
    assert (found["cases"], len(pd.read_csv("out/failures.csv"))) == (5, found["failures"])

    links = "out/network.json" if Path("out/network.json").exists() else "links.csv"
    bought = "network.servers=out/servers.csv", f"network.path={links}", "mapping.scale=4", "plan_for=mean"
    command("place", "site=site.yaml", *bought, "iterations=20000", "output_dir=next")
    assert passes("next", read_plan("next/previous.json"))


def test_the_page_draws_without_errors_or_requests_and_keeps_names_as_text(command, browser):  # noqa: F811
    write_problem(line([20, 20], cpu=50), "problem.json")
    text = Path("problem.json").read_text()
    for plain, hostile in zip("abc", HOSTILE, strict=True):
        text = text.replace(f'"{plain}"', json.dumps(hostile))
    Path("problem.json").write_text(text)
    Path("offers.csv").write_text(OFFERS.replace("large", "<img src=x>"))
    keys = "problem=problem.json", "offers=offers.csv", "growth=1", "scale=3", "failures=true", "jobs=1"
    command("capacity", *keys, "output_dir=out")

    page, problems = browser.new_page(viewport={"width": 520, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.endswith("report.html") or problems.append(request.url))
    page.goto(Path("out/report.html").resolve().as_uri())
    page.wait_for_selector(".chart svg")
    assert problems == []
    assert page.locator(".chart .plot-container").count() == 4
    assert page.evaluate("[window.hit, document.querySelectorAll('img, a').length]") == [None, 0]
    assert page.evaluate("document.documentElement.scrollWidth") <= 520
    assert all(part in page.inner_text(".answer") for part in ("can carry 150% more", "It runs out in", "buy 1 server"))
