"""Runs that are killed, fill the disk or run at once."""

import json
import os
import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

from pipelines.errors import CommandError
from pipelines.runs import folder as results
from pipelines.runs.interrupts import on_sigterm_interrupt
from placement import Plan, write_plan, write_problem
from tests.pipelines.processes import files_of, python, wait_for
from tests.placement.problems import line

QUICK = ("model=last_value", "data.days=4", "output_dir=out")


def publish(target, text, names, command="train"):
    with results.staged(target) as folder:
        for name in (names := [*names, "metrics.json"]):
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        (folder / "run.json").write_text(json.dumps({"command": command, "files": [*names, "run.json"], "by": text}))


@pytest.mark.parametrize(
    ("how", "status", "state"), [(signal.SIGTERM, 143, "KILLED"), (signal.SIGKILL, -9, "RUNNING")], ids=["TERM", "KILL"]
)
def test_a_killed_run_leaves_earlier_results_whole_and_is_never_used(command, runs, how, status, state):
    command("train", *QUICK)
    before = files_of("out")
    with python("-m", "pipelines.train", *QUICK, "seed=1", log="log") as process:
        wait_for(lambda: list(Path("out").glob(".unfinished*/results/forecast.csv")))
        process.send_signal(how)
        assert process.wait() == status
    assert "Traceback" not in Path("log").read_text()
    assert files_of("out") == before
    first, killed = runs()
    assert killed.info.status == state
    assert "not finished" in command("place", f"forecast={killed.info.run_id}", status=2)
    command("place", "solver=first_fit", "output_dir=out")
    assert json.loads(Path("out/run.json").read_text())["train_run"] == first.info.run_id
    assert not list(Path("out").glob(".*"))


def test_a_plan_that_sigterm_cut_short_is_not_kept(command, runs, monkeypatch):
    from placement.solvers.baselines.constructive.solvers import FirstFit

    solve = FirstFit.solve

    def solve_despite_sigterm(*arguments, **options):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        return solve(*arguments, **options)

    monkeypatch.setattr(FirstFit, "solve", solve_despite_sigterm)
    write_problem(line(), "problem.json")
    command("place", "problem=problem.json", "solver=first_fit", "output_dir=out", status=143)
    assert (Path("out").exists(), runs()[0].info.status) == (False, "KILLED")


@pytest.mark.parametrize("room", [10_000, 1_500_000], ids=["in the store", "in the results"])
def test_a_run_that_cannot_write_ends_cleanly_and_leaves_earlier_results_whole(command, runs, room):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    command("train", *QUICK)
    before, large = files_of("out"), ("data.days=20", "holdout=400")
    with python("-m", "pipelines.train", *QUICK, *large, log="log", preexec_fn=limit_files) as process:
        assert process.wait() == 2
    assert "free space" in Path("log").read_text()
    assert "Traceback" not in Path("log").read_text()
    assert files_of("out") == before
    assert [run.info.status for run in runs()].count("FINISHED") == 1


# The child only renames and removes files, and needs no lock that another thread could hold.
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_sigkill_at_any_step_of_publishing_never_mixes_two_runs(tmp_path):
    def die_at(step):
        calls = count()

        def dying(call):
            return lambda *a, **k: os.kill(os.getpid(), signal.SIGKILL) if next(calls) == step else call(*a, **k)

        for name in ("rename", "replace", "unlink", "rmdir"):
            setattr(os, name, dying(getattr(os, name)))

    publish(tmp_path / "new", "new", new_names := ["a.csv", "model/b"])
    new, outcomes = files_of(tmp_path / "new"), set()
    for step in count():
        publish(target := tmp_path / str(step), "old", ["a.csv", "stale.csv", "model/stale"])
        old = files_of(target)
        if (child := os.fork()) == 0:
            try:
                die_at(step)
                publish(target, "new", new_names)
            finally:
                os._exit(0)
        killed, seen = os.waitpid(child, 0)[1], files_of(target)
        assert seen.items() <= old.items() or seen.items() <= new.items()
        assert "metrics.json" not in seen or seen in (old, new)
        results.settle(target)
        assert files_of(target) in (old, new)
        outcomes.add(files_of(target) == new)
        if not killed:
            break
    assert (outcomes, files_of(target)) == ({False, True}, new)


def test_runs_that_share_a_folder_leave_one_whole_result(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: publish(tmp_path / "out", str(n), ["a", "b", f"only{n}"]), range(24)))
    found = files_of(tmp_path / "out")
    last = json.loads(found.pop("run.json"))["by"]
    assert found == dict.fromkeys(["a", "b", f"only{last}", "metrics.json"], last.encode())
    assert len(list((tmp_path / "out").iterdir())) == 5


def test_commands_started_together_on_a_new_store_both_finish(tmp_path, runs):
    write_problem(line(), tmp_path / "problem.json")
    place = "-m", "pipelines.place", "problem=problem.json", "solver=first_fit"
    with python(*place, log=tmp_path / "1", cwd=tmp_path) as a, python(*place, log=tmp_path / "2", cwd=tmp_path) as b:
        assert (a.wait(), b.wait()) == (0, 0)
    assert [run.info.status for run in runs()] == ["FINISHED"] * len(list(tmp_path.glob("outputs/place/*/plan.json")))
    assert len(runs()) == 2


def test_a_reused_folder_loses_the_earlier_runs_files_and_no_others(command):
    write_problem(line(), "problem.json")
    write_plan(Plan(), "old.json")
    place = "place", "problem=problem.json", "solver=first_fit", "output_dir=out"
    command(*place, "previous=old.json")
    Path("out/notes.txt").write_text("mine")
    before = set(files_of("out"))
    command(*place)
    assert before - set(files_of("out")) == {"previous.json"}


def test_files_outside_the_folder_and_folders_in_the_way_are_left_alone(tmp_path):
    (target := tmp_path / "out").mkdir()
    (tmp_path / "mine").write_text("mine")
    (target / "run.json").write_text(
        json.dumps({"command": "train", "files": ["../mine", str(tmp_path / "mine"), "run.json"]})
    )
    publish(target, "first", ["a/b"])
    with pytest.raises(CommandError, match="its name is in use"):
        publish(target, "second", ["a"])
    assert ((tmp_path / "mine").read_text(), (target / "a/b").read_text()) == ("mine", "first")


def test_an_interrupt_that_lands_in_a_finaliser_is_not_lost():
    class Dying:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def work():
        Dying()
        for _ in range(1000):
            time.sleep(0.01)

    with on_sigterm_interrupt(), pytest.raises(KeyboardInterrupt):
        work()


@pytest.mark.parametrize("name", ["run.json", "actions.csv", "rejected.csv"])
def test_a_users_own_file_is_never_replaced(command, name):
    write_problem(line(), "problem.json")
    Path("out").mkdir()
    Path("out", name).write_text('{"mine": 1}')
    printed = command("place", "problem=problem.json", "solver=first_fit", "output_dir=out", status=2)
    assert f"{name} was not written by vnfcast" in printed
    assert files_of("out") == {name: b'{"mine": 1}'}


def test_an_edited_result_and_an_input_are_never_lost(command):
    write_problem(line(), "problem.json")
    write_plan(Plan(), "old.json")
    place = "place", "solver=first_fit", "output_dir=out"
    command(*place, "problem=problem.json", "previous=old.json")
    before = files_of("out")
    assert "is an input of this run" in command(*place, "problem=out/problem.json", "weights.hops=1", status=2)
    assert files_of("out") == before
    Path("out/previous.json").write_text("edited")
    command(*place, "problem=out/problem.json")
    assert Path("out/previous.json").read_text() == "edited"
    Path("out/actions.csv").write_text("ticked off")
    assert "has been edited" in command(*place, "problem=problem.json", status=2)


def test_a_forecast_from_before_the_site_files_data_keys_changed_is_not_taken_silently(command, tmp_path):
    site, quick = tmp_path / "site.yaml", ("site=site.yaml", "solver=first_fit")
    site.write_text("data: {days: 3}\nmodel: last_value\n")
    command("train", "site=site.yaml", "output_dir=old")
    assert "other data keys" not in command("place", *quick)
    site.write_text("data: {days: 4}\nmodel: last_value\n")
    assert "other data keys than the site file now has. Run train again" in command("place", *quick, status=2)
    assert "other data keys" in command("place", *quick, "forecast=old")
