"""`place` and `daily` with a demand that is too large for one server, and with edited tables of what runs."""

from pathlib import Path

import pandas as pd
import pytest

from placement import read_plan

SERVICES = "functions: [{id: dpi, load: {cpu: 0.001}, overhead: {cpu: 2}}]\nservices: [{id: net, chain: [dpi]}]\n"
FILES = {
    "site.yaml": "data: {path: traffic.csv}\nnetwork: {path: links.csv, servers: servers.csv}\n"
    "services: {path: services.yaml}\nmodel: seasonal_naive\nhorizon: 24\n",
    "links.csv": "source,target,capacity,delay\nA,B,400000,1\n",
    "servers.csv": "server,node,cpu\na1,A,60\na2,A,60\na3,A,60\na4,A,60\n",
    "services.yaml": SERVICES,
    "running.csv": "service,function,server\nnet,dpi,a1\nnet,dpi,a2\nnet,dpi,a3\n",
}
TOO_LARGE = "Demand A>B is too large for one server: at 80 Gbit/s, its dpi would put the largest, a1, at 137%."


@pytest.fixture
def place(command):
    """After a train run on a demand of 80 Gbit/s in the evening, and 20 at other times."""
    times = pd.date_range("2026-03-02", periods=14 * 24, freq="h")
    rates = [80_000 if 18 <= time.hour < 22 else 20_000 for time in times]
    pd.DataFrame({"unique_id": "A>B", "ds": times, "y": rates}).to_csv("traffic.csv", index=False)
    for name, text in FILES.items():
        Path(name).write_text(text)
    command("train", "site=site.yaml")
    return lambda *keys, **options: command("place", "site=site.yaml", *keys, **options)


def test_a_demand_that_is_too_large_is_the_first_thing_said(place, command):
    printed = place("previous=running.csv", "output_dir=p")
    assert printed.index(TOO_LARGE) < printed.index("Instances")
    assert "set split on the service net" in printed and "pool.balance: node" in printed
    assert "Nothing has to change" not in printed + Path("p/report.html").read_text()

    command("daily", "site=site.yaml", "previous=running.csv", "output_dir=d", "exit_status=false")
    assert Path("d/summary.md").read_text().replace("\\", "").replace("&gt;", ">").startswith(f"**{TOO_LARGE}")


def test_an_edit_to_either_table_is_never_ignored(place):
    Path("services.yaml").write_text(SERVICES.replace("id: dpi,", "id: dpi, min_instances: 3,"))
    place("previous=running.csv", "output_dir=p")
    (route,) = read_plan("p/plan.json").routes
    spare = read_plan("p/plan.json").standby[0].server
    routes = Path("p/routes.csv")
    routes.write_text(routes.read_text().replace(route.servers[0], spare))

    for reference in ("p", "p/running.csv"):
        place(f"previous={reference}", "output_dir=q")
        assert read_plan("q/previous.json").routes[0].servers == (spare,)
    assert "For the routes.csv beside it" in place("previous=p/plan.json", "output_dir=q")

    Path("p/plan.json").write_text(Path("p/plan.json").read_text() + "\n")
    assert "both plan.json and routes.csv have been edited" in place("previous=p", status=2)
