"""A setting means the same wherever it is written, and one that has no effect is refused."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import hydra
import pytest
import yaml
from hydra.core.global_hydra import GlobalHydra

import pipelines
from pipelines import CommandError, Results, commands, load_settings
from pipelines.cli.arguments import quoted
from pipelines.cli.catalogue import COMMANDS, CONF, default_options, keys_of, options_of
from pipelines.cli.compose import choices_in, load_keys, without_hydra
from pipelines.cli.defaults import as_dict, changed_keys, shipped_values
from pipelines.cli.launch import launch
from pipelines.cli.main import main
from pipelines.settings.effects import explain_no_effect
from pipelines.settings.follow_up import commands_for
from pipelines.settings.keys import flattened
from placement import Auto, Greedy, PlacementError, Search, Stop, read_problem
from tests.pipelines.processes import python

SHAPING = ("study", "axis", "at")  # These turn a run into an experiment.
OWN_NAMES = ("settings.", "cases.", "study.")  # Only experiments have keys below these.


@pytest.fixture
def keys(tmp_path, monkeypatch, capsys):
    """The keys that a command line comes to, or the message that refuses it."""
    monkeypatch.chdir(tmp_path)
    taken = []
    monkeypatch.setattr(commands, "run_from_keys", lambda found: taken.append(found) or Results("", Path(), {}))

    def read(command, *arguments):
        GlobalHydra.instance().clear()
        monkeypatch.setattr(sys, "argv", [command])
        try:
            launch(command, list(arguments))
        except SystemExit:
            return capsys.readouterr().err
        return taken.pop()

    return read


def meaning(keys):
    """All that a command can learn from its keys. Only the run's name may tell where they were written."""
    assert not isinstance(keys, str), keys
    runs = [keys, *(point.keys for point in keys.points)]
    return {f"{key}={value!r}" for run in runs for key, value in flattened(run.values)}, keys.changed, keys.options


def other_than(value, key=""):
    if key == "turn_down":  # What is typed is always read as a list.
        return ["x"]
    if value == "???" or (value is None and quoted(f"{key}=3", sweep=False) != f"{key}=3"):
        return "x"
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return value / 2 if isinstance(value, float) else value + 1
    return 2 if value is None or key == "time_limit" or "${" in str(value) else value


def in_file(command, options, values):
    nested = {}
    for key, value in values.items():
        *groups, name = key.split(".")
        parent = nested
        for group in groups:
            parent = parent.setdefault(group, {})
        parent[name] = value
    defaults = [command, *({f"override {group}": option} for group, option in options.items()), "_self_"]
    Path("mine.yaml").write_text(yaml.safe_dump({"defaults": defaults, **nested}))
    return "--config-dir", ".", "--config-name", "mine"


def typed(options, values):
    texts = {key: yaml.safe_dump([value], default_flow_style=True, width=1000)[1:-2] for key, value in values.items()}
    return [f"{key}={text}" for key, text in (options | texts).items()]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_key_means_the_same_typed_and_in_a_config_file(keys, command, monkeypatch):
    """Each round takes the next option of every group, and changes each key that no round has had."""
    monkeypatch.setattr("pipelines.cli.compose.explain_no_effect", lambda *_: None)
    groups = {group: options_of(group) for group in default_options(command) if group != "experiment"}
    seen = set()
    for turn in range(max(map(len, groups.values()), default=1)):
        options = {group: own[turn % len(own)] for group, own in groups.items()}
        choices = {"", "network=trained", *(f"{group}={option}" for group, option in options.items())}
        values = {}
        for key, defaults in keys_of(command).items():
            found = [value for choice, value in defaults.items() if choice in choices]
            is_leaf = found and key not in (*default_options(command), *SHAPING) and not isinstance(found[0], dict)
            if is_leaf and (key not in seen or found[0] == "???"):
                values[key] = other_than(found[0], key)
        if values.keys() <= seen:
            continue
        one, other = keys(command, *typed(options, values)), keys(command, *in_file(command, options, values))
        for typed_part, filed_part in zip(meaning(one), meaning(other), strict=True):
            assert typed_part == filed_part
        assert dict(flattened(one.values)).items() >= values.items()
        seen |= values.keys()
    leaves = {key for key, own in keys_of(command).items() if not any(isinstance(x, dict) for x in own.values())}
    missed = {key for key in leaves - seen if not key.startswith(OWN_NAMES)}
    assert missed <= {*SHAPING, *default_options(command)}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_key_changes_the_settings_or_is_refused(keys, command):
    def settings(found):
        whole = commands.settings_of(found)
        return replace(whole, run=replace(whole.run, config={}))

    shipped = keys(command)
    usual = settings(shipped)
    for key, value in flattened(shipped.values):
        if key.endswith("_target_") or key == "points" or other_than(value, key) == value:
            continue
        values = yaml.safe_load(yaml.safe_dump(shipped.values))
        *groups, name = key.split(".")
        parent = values
        for group in groups:
            parent = parent[group]
        parent[name] = other_than(value, key)
        changed = replace(shipped, values=values, changed=frozenset([key]))
        changed = replace(changed, points=tuple(point._replace(keys=changed) for point in shipped.points))
        try:
            assert explain_no_effect(changed, key) or settings(changed) != usual, key
        except ValueError as refusal:
            assert isinstance(refusal, CommandError | PlacementError) or "Forecast" in type(refusal).__name__


def test_a_config_file_gives_the_problem_of_the_same_keys_typed(command):
    command("train", "model=last_value", "data.days=3", "network.link_capacity=500")
    values = {"network.link_capacity": 9000, "network.server_capacity": 7000, "network.cloud": False}
    command("place", *typed({}, values), "solver=first_fit", "output_dir=typed")
    command("place", *in_file("place", {}, values), "solver=first_fit", "output_dir=filed")
    assert (problem := read_problem("filed/problem.json")) == read_problem("typed/problem.json")
    assert {link.capacity for link in problem.network.links} == {9000}
    assert {server.capacity["cpu"] for server in problem.network.servers} == {7000}


@pytest.mark.parametrize(
    ("command", "options", "values", "message"),
    [
        ("simulate", {"margin": "conformal"}, {}, "margin has no effect here: trial=requests"),
        ("simulate", {"margin": "conformal"}, {}, "Drop margin, or choose trial=pools or trial=fit."),
        ("simulate", {}, {"services.max_length": 2}, "services.max_length has no effect"),
        ("simulate", {"trial": "fit"}, {"workload.hosts": 2}, "workload.hosts has no effect"),
        ("place", {}, {"problem": "p.json", "plan_for": "mean"}, "plan_for has no effect"),
        ("place", {}, {"links.max_risk": 0.5}, "only links.use=prune"),
        ("train", {"model": "ets"}, {"from_run": "latest"}, "from_run fixes the model"),
        ("train", {}, {"links.threshold": 1}, "no links.path"),
        ("replay", {}, {"policies": ["observed"], "policy.threshold.high": 0.8}, "not in policies"),
        ("replay", {"experiment": "n7_capacity"}, {"costs.overload": 2}, "costs.overload has no effect"),
        ("train", {}, {"horizn": 2}, "Did you mean horizon?"),
        ("place", {}, {"mapping.scal": 2}, "Did you mean mapping.scale?"),
    ],
    ids=str,
)
def test_a_key_without_effect_is_refused_wherever_it_is_written(keys, command, options, values, message):
    assert message in keys(command, *typed(options, values))
    assert message in keys(command, *in_file(command, options, values))


def test_a_config_file_may_choose_any_network_and_is_told_how_to_choose(keys):
    assert keys("train", *in_file("train", {"network": "sndlib/ta1"}, {}))["network.name"] == "sndlib/ta1"
    assert "- override model: ets" in keys("train", *in_file("train", {}, {"model": "ets"}))


@pytest.mark.parametrize("command", COMMANDS)
def test_the_shipped_defaults_are_those_that_hydra_composes(command):
    """An option that brings other files or keys outside its group still counts as one change."""
    groups = default_options(command)
    files = {f"{group}={name}": CONF / group / f"{name}.yaml" for group in groups for name in options_of(group)}
    chosen = [choice for choice, path in files.items() if re.search("@package|defaults", path.read_text("utf-8"))]
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        for overrides in ([], *([choice] for choice in chosen)):
            if overrides and overrides[0].startswith("experiment=") and is_study(overrides[0]) != (command == "replay"):
                continue
            composed = hydra.compose(command, overrides, return_hydra_config=True)
            config, choices = without_hydra(composed), choices_in(command, composed.hydra)
            assert shipped_values(command, choices) == dict(flattened(as_dict(config))), overrides
            assert changed_keys(command, config, choices, []) <= {item.partition("=")[0] for item in overrides}


def is_study(choice):
    return re.match(r"experiment=n\d", choice) is not None


@pytest.mark.parametrize(
    ("command", "options", "key"),
    [
        ("train", {"model": "lstm"}, None),
        ("train", {"margin": "sigma"}, None),
        ("train", {"network": "n7"}, None),
        ("replay", {"network": "n7"}, None),
        ("place", {"solver": "auto"}, None),
        ("place", {}, "time_limit"),
        ("place", {}, "solver.max_variables"),
        ("place", {"network": "trained"}, "network.link_factor"),
        ("replay", {}, "policies"),
        ("train", {}, "horizon"),
        ("train", {}, "network.name"),
        ("train", {}, "margin.days"),
        ("train", {}, "links.steps"),
    ],
    ids=str,
)
def test_a_usual_value_counts_as_given_wherever_it_is_written(keys, command, options, key):
    left_out = keys(command)
    values = {key: left_out[key]} if key else {}
    name = key or next(iter(options))
    Path("site.yaml").write_text(yaml.safe_dump(options | values))
    assert not left_out.changed
    for arguments in (typed(options, values), in_file(command, options, values), ["site=site.yaml"]):
        found = keys(command, *arguments)
        assert (found.given(name), found.values, found.options) == ([name], left_out.values, left_out.options)


def test_an_option_has_the_same_values_chosen_and_by_default(keys):
    assert keys("train", "margin=sigma", "model=lstm", "network=n7").values == keys("train").values


@pytest.mark.parametrize(
    ("overrides", "solver", "stop"),
    [
        ([], Search(1, bound=False), Stop(iterations=2000)),
        (["time_limit=10"], Search(1, bound=False), Stop(10)),
        (["iterations=5"], Search(1, bound=False), Stop(10, 5)),
        (["iterations=5", "time_limit=null"], Search(1, bound=False), Stop(None, 5)),
        (["solver=auto"], Auto(), Stop(10)),
    ],
    ids=str,
)
def test_a_policy_plans_as_in_replay_unless_a_solver_or_limit_is_given(overrides, solver, stop):
    GlobalHydra.instance().clear()
    settings = load_settings("place", *overrides).solver
    assert (settings.solver, settings.stop) == (solver, stop)


def test_an_own_experiment_is_not_blamed_for_the_keys_of_the_one_that_it_starts_from(keys):
    Path("experiment").mkdir()
    Path("experiment/mine.yaml").write_text("# @package _global_\ndefaults: [n7_capacity, _self_]\nseeds: 2\n")
    found = keys("replay", "--config-dir", ".", "experiment=mine", "study.demands=rates.csv")
    assert found.changed == {"experiment", "seeds", "study.demands"}


def test_a_default_that_overrules_the_site_file_is_in_the_commands_that_follow_a_replay(tmp_path):
    (site := tmp_path / "site.yaml").write_text("costs: {overload: 3, forced_move: 9}\nmodel: ets\n")
    GlobalHydra.instance().clear()
    train, place = commands_for(load_keys("replay", "costs.overload=1", "model=lstm", site=site), "observed")
    assert (train.split()[3:], place.split()[4:]) == (["model=lstm"], ["costs.overload=1"])


def test_the_encoding_holds_for_every_file_of_a_run(command):
    rows = "".join(f"2026-03-{2 + hour // 24:02} {hour % 24:02}:00,Łódź>Plzeň,100\n" for hour in range(72))
    Path("traffic.csv").write_text(f"ds,unique_id,y\n{rows}", "cp1250")
    Path("sítě.csv").write_text("source,target\nŁódź,Plzeň\n", "cp1250")
    Path("site.yaml").write_text("data: {path: traffic.csv}\nnetwork: {path: sítě.csv}\n", "cp1250")
    command("daily", "site=site.yaml", "encoding=cp1250", "model=last_value", "solver=first_fit", "output_dir=out")
    assert {"Łódź", "Plzeň"} <= {node.id for node in read_problem("out/place/problem.json").network.nodes}


SITE = """
data: {path: traffic.csv, step: 1h}
network: {path: ../links.csv, server_capacity: {cpu: 50, memory: 9}}
model: ets
model.days: 9
horizon: 12
costs: {overload: 3}
place: {time_limit: 4, previous: last}
"""


def test_one_site_file_serves_every_command(keys):
    (site := Path("my site/site.yaml")).parent.mkdir()
    site.write_text(SITE)
    found = {command: keys(command, f"site={site}") for command in COMMANDS}
    train, place, replay = found["train"], found["place"], found["replay"]
    assert (train["data.path"], train["network.path"]) == ("my site/traffic.csv", "my site/../links.csv")
    assert (train["model.days"], train["horizon"], replay["costs.overload"], replay["time_limit"]) == (9, 12, 3, None)
    assert (place["time_limit"], place["previous"], place["network.server_capacity.memory"]) == (4, "last", 9)
    assert "model" in found["simulate"].passed_over
    assert all(commands.settings_of(own).run.command == command for command, own in found.items())

    overruled = keys("train", "horizon=3", "model=lstm", f"site={site}", "data.step=2h")
    assert (overruled["horizon"], overruled.get("model.days"), overruled["data.step"]) == (3, None, "2h")
    assert "network.path" in keys("place", f"site={site}", "problem=p.json").passed_over


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizn: 3", "site.yaml: There is no key horizn. Did you mean horizon?"),
        ("model: etz", "there is no model etz"),
        ("place: {holdout: 3}", "There is no key holdout"),
        ("place: 3", "must hold that command's keys"),
        ("costs: 3", "costs must hold keys"),
        ("a: [1\nb: 2", "site.yaml, line 2"),
        ("seed: 1\nseed: 2", 'line 2: the key "seed" appears twice'),
        ("data: {days: 9}\ndata.days: 8", "data.days is given twice"),
        ("data:\n\tdays: 9", "Indent with spaces"),
        ("network: {server_capacity: {cpu: 1,500}}", "no comma in a number"),
        ("model:", "model has no value"),
        ("output_dir: ${oops", "site.yaml: output_dir cannot be read"),
        ("- 1", "is not YAML keys and values"),
    ],
)
def test_a_fault_in_a_site_file_is_named(keys, text, message):
    Path("site.yaml").write_text(text)
    assert message in keys("train", "site=site.yaml")


def test_a_notebook_runs_a_command_from_settings(command):
    results = pipelines.run_train(pipelines.load_settings("train", "model=last_value", "data.days=3"))
    assert results.metrics["steps"] == 72
    settings = pipelines.load_settings("place", f"forecast={results.folder}", "solver=greedy")
    assert settings.solver.solver == Greedy()
    assert (pipelines.run_place(settings).folder / "plan.json").exists()
    with pytest.raises(CommandError, match="Did you mean horizon"):
        pipelines.load_settings("train", "horizn=3")
    with pytest.raises(CommandError, match="settings of place"):
        pipelines.run_train(settings)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [([], "  replay    Replay held-out"), (["--version"], "vnfcast 0."), (["place", "-h"], "  vnfcast place network=")],
)
def test_the_program_explains_itself(monkeypatch, capsys, arguments, text):
    monkeypatch.setattr(sys, "argv", ["vnfcast", *arguments])
    main()
    assert text in capsys.readouterr().out


def test_a_refused_key_waits_for_no_library_also_beside_a_teams_own_packages(tmp_path):
    for name in ("conf", "pipelines"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('not this one')")
    program = "-P", "-X", "importtime", "-c", "from pipelines.cli.main import main; main()"  # as a script runs
    with python(*program, "simulate", "margin=conformal", log=tmp_path / "log", cwd=tmp_path) as process:
        assert process.wait() == 2
    assert "margin has no effect" in (printed := (tmp_path / "log").read_text())
    assert not re.search(r"\| +(numpy|pandas|pydantic|mlflow|joblib)$", printed, re.MULTILINE)
