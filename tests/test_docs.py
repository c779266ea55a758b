import re
import runpy
from pathlib import Path

from placement import check, read_plan, read_problem

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text_of(name):
    """The manual's page of that file name, in whichever folder it is."""
    (page,) = (page for page in PAGES if page.name == name and page.parent.name in ("docs", "how-to", "reference"))
    return page.read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(name), re.DOTALL)


def write_files_of(text):
    """A block that follows a file's name and a colon is that file."""
    for name, content in re.findall(r"`([\w.]+\.\w+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content, encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_examples_run_and_give_the_plan_that_the_docs_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("problem.yaml").write_text(blocks("formats.md", "yaml")[0])
    Path("shown.json").write_text(blocks("formats.md", "json")[0])
    exec("\n".join(blocks("python-api.md", "python")[3:]), {})  # The first three are in test_python_api.py.
    assert read_plan("plan.json") == read_plan("shown.json")
    assert check(read_problem("problem.yaml"), read_plan("shown.json")).valid


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"


def test_the_index_lists_every_page_of_the_manual():
    pages = {f"{page.parent.name}/{page.name}" for page in PAGES if page.parent.name in ("how-to", "reference")}
    assert (
        set(re.findall(r"\(((?:how-to|reference)/.*?)\)", (ROOT / "docs" / "README.md").read_text(encoding="utf-8")))
        == pages
    )


def test_the_config_reference_is_up_to_date():
    page = runpy.run_path(ROOT / "docs" / "make_config.py")["page"]()
    assert page == text_of("config.md"), "Run python docs/make_config.py"


def test_the_forwarding_graph_example_is_read(tmp_path):
    problem, graph = blocks("formats.md", "yaml")
    text = problem.partition("services:")[0].replace("functions: [", "functions: [{id: dpi}, ")
    (tmp_path / "problem.yaml").write_text(text + graph)
    assert read_problem(tmp_path / "problem.yaml").services[0].chain == ("nat", "dpi", "nat")
