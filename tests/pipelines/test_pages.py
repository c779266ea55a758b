import shutil
from pathlib import Path

import pytest

from forecasting import generate_traffic
from pipelines.reports import page as pages

HOSTILE = ("<script>window.hit=1</script>", '<a href="x">b</a>', "</script><img src=x onerror=window.hit=1>")


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("no Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])


@pytest.mark.parametrize("name", ["train", "place", "replay", "simulate"])
def test_a_page_draws_without_errors_or_requests_and_keeps_names_as_text(command, browser, name):
    pairs = [(a, b) for a in HOSTILE for b in HOSTILE if a != b]
    generate_traffic(pairs, days=6).to_frame().to_csv("traffic.csv", index=False)
    quoted = ['"' + node.replace('"', '""') + '"' for node in HOSTILE]
    Path("links.csv").write_text(f"source,target\n{quoted[0]},{quoted[1]}\n{quoted[1]},{quoted[2]}\n")
    data, network = ("data=file", "data.path=traffic.csv", "model=fourier"), ("network=file", "network.path=links.csv")
    if name == "replay":
        command("replay", *data, *network, "seeds=1", "jobs=1", "iterations=50", "output_dir=replay")
    elif name == "simulate":
        sweep = "axis=trial.rate", "at=[1,2]", "trial.steps=25", "policy=immediate"
        command("simulate", *network, *sweep, "seeds=2", "jobs=1", "output_dir=simulate")
    else:
        command("train", *data, "output_dir=train")
        command("place", *network, "solver=greedy", "links.use=price", "failures=true", "output_dir=place")

    page, problems = browser.new_page(viewport={"width": 520, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: request.url.endswith("report.html") or problems.append(request.url))
    page.goto(Path(name, "report.html").resolve().as_uri())
    page.wait_for_selector(".chart svg")
    assert problems == []
    assert page.locator(".chart").count() == page.locator(".chart .plot-container").count() >= 2
    assert page.evaluate("[window.hit, document.querySelectorAll('img, a').length]") == [None, 0]
    assert page.evaluate("document.documentElement.scrollWidth") <= 520
    if name == "place":
        assert set(HOSTILE) <= set(page.locator(".chart text").all_text_contents())
    if name == "train":
        assert HOSTILE[0] in page.inner_text("body")


def test_what_is_cut_short_says_where_the_rest_is(tmp_path):
    table = pages.PageTable(("Name",), [(f"row-{number}",) for number in range(5)], whole="all.csv", most=3)
    steps = [pages.PageStep(number, f"Do {number}.", "so") for number in range(1, pages.MAX_ROWS + 2)]
    sections = [pages.Section("Rows", table=table), pages.Section("Steps", steps=steps)]
    pages.write(tmp_path / "page.html", "Title", "Answer.", [], sections)
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert ("row-2" in text, "row-3" in text) == (True, False)
    assert "The first 3 of 5. See all.csv for all." in text
    assert "The first 200 of 201. See actions.csv for all." in text


def test_a_first_run_gives_its_result_and_its_picture_first(command):
    command("train", "model=last_value", "data.days=3")
    printed = command("place", "iterations=50", "costs.currency=EUR", "output_dir=p")
    assert printed.index("No current plan") < printed.index("Why: ") < printed.index("Note: ")
    assert printed.count("Note: ") <= 3

    text = Path("p/report.html").read_text(encoding="utf-8")
    parts = '<p class="answer">', "The busiest servers and pools", "What changes, and why", "EUR</span>"
    positions = [text.index(part) for part in parts]
    assert positions == sorted(positions)
