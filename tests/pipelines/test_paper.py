import sys
from importlib import import_module
from math import nan
from pathlib import Path
from pkgutil import iter_modules
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pipelines.cli.catalogue import CONF, options_of
from pipelines.cli.main import main
from pipelines.research import papers
from pipelines.research.claims.quantities import Estimate, Experiment, largest
from pipelines.research.claims.topics import Figure, Topic
from pipelines.research.claims.verdicts import Claim, about, above, at_least, at_most
from pipelines.research.experiments.placement import Placement
from tests.test_docs import ROOT

PAPERS = [module.name for module in iter_modules(papers.__path__)]
TRIAL = Experiment("trial")
EXACT = Experiment("priced_exact")
SMALL = ("seeds=3", "points=1", "skip=milp,search", "jobs=1", "output_dir=out")


def trials(**by_case):
    rows = [
        {"case": case, "seed": seed, "finished": not np.isnan(cost), "cost": cost}
        for case, costs in by_case.items()
        for seed, cost in enumerate(costs)
    ]
    return {"trial": pd.DataFrame(rows)}


def test_a_difference_has_the_interval_of_the_paired_t_test():
    a, b = [10, 21, 33, 39, 52], [9, 19, 30, 38, 48]
    found = (TRIAL.mean("cost", case="a") - TRIAL.mean("cost", case="b")).estimate(trials(a=a, b=b))
    assert found == pytest.approx((2.2, *stats.ttest_rel(a, b).confidence_interval(), 5))


def test_the_interval_of_a_ratio_holds_the_truth_19_times_in_20():
    random, ratio = np.random.default_rng(0), TRIAL.mean("cost", case="a") / TRIAL.mean("cost", case="b")
    held = 0
    for _ in range(60):
        size = random.uniform(50, 150, 10)
        found = ratio.estimate(trials(a=0.6 * size + random.normal(0, 5, 10), b=size))
        held += found.low <= 0.6 <= found.high
    assert 54 <= held < 60


def test_only_seeds_that_have_finished_in_every_case_count():
    results = trials(a=[1, 2, nan], b=[5, 8, 100])
    assert TRIAL.mean("cost").estimate(results)[::3] == (4, 2)
    assert largest(TRIAL.mean("cost", case=case) for case in "ab").estimate(results)[::3] == (6.5, 2)
    assert TRIAL.mean(lambda rows: rows["cost"].min()).estimate(results)[::3] == (1.5, 2)
    assert TRIAL.mean("cost", case="c").estimate(results).seeds == 0


@pytest.mark.parametrize(
    ("needs", "low", "high", "seeds", "verdict"),
    [
        (at_most(0.1), 0.02, 0.1, 5, "Yes"),
        (at_most(0.1), 0.02, 0.11, 5, "Undecided"),
        (at_most(0.1), 0.11, 0.3, 5, "No"),
        (about(80), 61, 99, 5, "Yes"),
        (about(80), 20, 59, 5, "No"),
        (above(0), 0, 0, 5, "No"),
        (at_least(0), 0, 0, 5, "Yes"),
        (at_least(0), 1, 1, 2, "Under 3 seeds"),
        (at_least(0), nan, nan, 5, "Undecided"),
    ],
)
def test_the_verdict_follows_from_the_interval(needs, low, high, seeds, verdict):
    assert needs.verdict(Estimate((low + high) / 2, low, high, seeds)) == verdict


@pytest.fixture
def paper(tmp_path, monkeypatch, printed_by):
    """Runs a paper of one small experiment. `paper.ran` lists the seeds of the last run's jobs."""
    claim = Claim("Min-Min is cheap", "Its cost", EXACT.mean("cost", case="min_min"), at_most(1000))
    topics = [Topic("Cost", [claim], [Figure("Cost", EXACT, "cost", where={"case": ["min_min", "random"]})])]
    monkeypatch.setitem(sys.modules, "pipelines.research.papers.nguyen", SimpleNamespace(TOPICS=topics))
    monkeypatch.chdir(tmp_path)
    run_trial = Placement.run

    def run(*arguments, status=0, stop_after=None):
        def counted(self, settings, seed):
            if len(run.ran) == stop_after:
                raise KeyboardInterrupt
            run.ran.append(seed)
            return run_trial(self, settings, seed)

        run.ran = []
        monkeypatch.setattr(Placement, "run", counted)
        monkeypatch.setattr(sys, "argv", ["vnfcast", "paper", *arguments])
        return printed_by(main, status)

    return run


def test_a_paper_goes_on_after_a_stop_and_runs_only_what_is_new(paper):
    assert "are kept" in paper("nguyen", *SMALL, stop_after=4, status=130)
    Path("page.md").write_text("Mine.\n<!-- results -->\nOld.\n<!-- end of results -->\nAlso mine.\n")
    paper("nguyen", *SMALL, "page=page.md")
    assert paper.ran == [1, 1, 2, 2, 2]
    costs = pd.read_csv("out/priced_exact.csv").query("case == 'min_min'")["cost"]
    (row,) = pd.read_csv("out/claims.csv").itertuples()
    assert (row.value, row.high - row.value) == pytest.approx((costs.mean(), 4.3027 * costs.sem()), rel=1e-4)
    page = Path("page.md").read_text()
    assert page.startswith("Mine.") and page.endswith("Also mine.\n") and "Old." not in page
    assert "| 3 | Yes |" in page and "seeds=3 points=1" in page
    assert Path("nguyen-1.png").read_bytes().startswith(b"\x89PNG")

    next(Path("out/jobs").glob("*-1.json")).write_text('{"format": 1, "ro')
    paper("nguyen", *SMALL, "seeds=4")
    assert paper.ran == [1, 3, 3, 3]
    paper("nguyen", *SMALL, "cases.min_min='solver=min_min solver.alpha=0.9'")
    assert paper.ran == [0, 1, 2]
    paper("nguyen", *SMALL, "cases=random", "force=true")
    assert paper.ran == [0, 1, 2]


def test_an_experiment_on_public_data_runs_only_with_its_file(paper, monkeypatch):
    zoo = Experiment("links_interoute", needs=("network.path", "zoo.csv"))
    claim = Claim("Routes are short", "Nodes", zoo.mean("nodes", case="search"), at_most(3))
    topics = [Topic("Nodes", [claim], [Figure("Nodes", zoo, "nodes", where={"case": "search"})])]
    monkeypatch.setitem(sys.modules, "pipelines.research.papers.liu", SimpleNamespace(TOPICS=topics))
    small = ("liu", "seeds=3", "trial.requests=2", "workload.hosts=2", "jobs=1", "output_dir=out")
    assert "not run. It needs zoo.csv" in paper(*small)
    assert not paper.ran and list(pd.read_csv("out/claims.csv")["holds"]) == ["Not run"]
    assert "Give data=FOLDER" in paper(*small, "experiments=links_interoute", status=2)

    (folder := Path("data", "Ann's, new")).mkdir(parents=True)
    assert "has no files named zoo.csv" in paper(*small, "data=data", status=2)
    (folder / "zoo.csv").write_text("source,target,capacity,delay\na,b,100000,1\nb,c,100000,1\nc,a,100000,1\n")
    paper(*small, "data=data", "cases=search")
    assert paper.ran == [0, 1, 2] and list(pd.read_csv("out/claims.csv")["holds"]) == ["Yes"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nguyn"], "There is no paper nguyn"),
        (["nguyen", "experiments=n7_milp"], "Choose from: priced_exact"),
        (["nguyen", "cases=minmin"], 'Did you mean "min_min"'),
        (["nguyen", "sedes=3"], "seeds"),
        (["nguyen", "force=yes"], "true or false"),
        (["nguyen", "jobs=0"], "above 0"),
        (["nguyen", "data=."], "No experiment of nguyen needs data"),
        (["nguyen", "cluster=tcp://127.0.0.1:1"], "no key of paper"),
        (["nguyen", "page=notes.md"], "no place for the results"),
        (["nguyen", "output_dir=."], "holds other files"),
    ],
    ids=str,
)
def test_bad_input_is_refused_before_any_work(paper, arguments, message):
    Path("notes.md").write_text("Mine.")
    assert message in paper(*arguments, status=2)
    assert not paper.ran and [path.name for path in Path().iterdir()] == ["notes.md"]


def topics_of(name):
    return import_module(f"pipelines.research.papers.{name}").TOPICS


@pytest.mark.parametrize("name", [page.stem for page in (ROOT / "docs" / "papers").glob("*.md")])
def test_a_papers_page_has_measured_each_of_its_claims(name):
    """A mistyped label shows there as "Not run"."""
    page = (ROOT / "docs" / "papers" / f"{name}.md").read_text(encoding="utf-8")
    for claim in (claim for topic in topics_of(name) for claim in topic.claims):
        wording = " | ".join(claim.cells(Estimate(nan, nan, nan, 0))[:3])
        assert f"| {wording} |" in page, f"Run vnfcast paper {name} page=docs/papers/{name}.md"
    assert "| Not run |" not in page


def test_every_experiment_belongs_to_a_paper_or_is_the_base_of_one_that_does():
    named = {experiment.name for name in PAPERS for topic in topics_of(name) for experiment in topic.experiments}
    texts = "".join((CONF / "experiment" / f"{name}.yaml").read_text(encoding="utf-8") for name in named)
    assert [name for name in options_of("experiment") if name not in named and f"- {name}\n" not in texts] == []
