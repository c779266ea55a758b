"""Stores what a release wrote and offered, for test_released.py.

From a checkout of the released commit: PYTHONPATH=. python PATH/TO/make.py PATH/TO/tests/released/format_N
A later release with the same format gets a letter, as in format_1b.
"""

import inspect
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

import forecasting
import pipelines
import placement
from forecasting import Blend, Boosted, Conformal, Ets, Forecaster, Fourier, LastValue, Lstm, PaperLstm, SeasonalNaive

CONF = Path(pipelines.__file__).parents[1] / "conf"
MODELS = {
    "last_value": LastValue(),
    "seasonal_naive": SeasonalNaive(),
    "fourier": Fourier(correct=True),
    "ets": Ets(),
    "boosted": Boosted(trees=5),
    "lstm": Lstm(max_epochs=1),
    "lstm_paper": PaperLstm(max_epochs=1),
    "gated": forecasting.Gated(),
    "auto": Blend(members=("last_value", "fourier", "ets")),
}
COMMANDS = [
    "train data=file data.path=traffic.csv model=fourier network=n7 network.link_capacity=777 output_dir=train",
    "place solver=greedy services.max_length=2 output_dir=place",
    "place solver=ucb output_dir=scaler",
]


def parameters(item):
    try:
        return [f"{x.name}:{x.kind.name}" for x in inspect.signature(item).parameters.values()]
    except (TypeError, ValueError):
        return []


def keys(values, prefix=""):
    for key, item in (values or {}).items():
        if key not in ("defaults", "hydra"):
            yield from keys(item, f"{prefix}{key}.") if isinstance(item, dict) else [f"{prefix}{key}"]


def surface():
    names = {}
    for package in (forecasting, placement, pipelines):
        for name in package.__all__:
            names[f"{package.__name__}.{name}"] = parameters(item := getattr(package, name))
            for member in vars(item) if inspect.isclass(item) else ():
                if not member.startswith("_"):
                    names[f"{package.__name__}.{name}.{member}"] = parameters(getattr(item, member))
    files = {path.relative_to(CONF).with_suffix("").as_posix(): path.read_text() for path in CONF.rglob("*.yaml")}
    return {
        "names": names,
        "keys": {name: list(keys(yaml.safe_load(text))) for name, text in sorted(files.items())},
        "targets": sorted(set(re.findall(r"_target_: ([\w.]+)", "".join(files.values())))),
    }


def save_models(folder, traffic):
    folder.mkdir()
    expected = {}
    for name, model in MODELS.items():
        margin = {"margin": Conformal(0.9)} if name in ("fourier", "auto") else {}
        forecaster = Forecaster.fit(traffic, model, horizon=3, **margin)
        forecaster.save(folder / f"{name}.npz")
        forecast = forecaster.forecast(traffic)
        expected[name] = [forecast.mean.ravel().tolist(), forecast.upper.ravel().tolist()]
    (folder / "forecasts.json").write_text(json.dumps(expected) + "\n")


def save_runs(target):
    """The store is kept as SQL, with ROOT for its folder. Pages are large, and no program reads them."""
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(target / "traffic.csv", scratch)
        for command in COMMANDS:
            name, *overrides = command.split()
            environment = os.environ | {"PYTHONPATH": str(CONF.parent)}
            subprocess.run(
                [sys.executable, "-m", f"pipelines.{name}", *overrides], cwd=scratch, env=environment, check=True
            )
        sql = "\n".join(sqlite3.connect(Path(scratch, "mlflow.db")).iterdump())
        Path(scratch, "mlflow.sql").write_text(sql.replace(str(Path(scratch).resolve()), "ROOT") + "\n")
        problem = placement.read_problem(Path(scratch, "place/problem.json"))
        state = placement.LiveState(problem.network, problem.functions)
        state.admit(placement.Request("call", "1", "2", rate=5, chain=(problem.functions[0].id,)))
        state.save(Path(scratch, "live_state.json"))
        for path in [*Path(scratch).rglob("report.html"), Path(scratch, "mlflow.db")]:
            path.unlink()
        shutil.make_archive(str(target / "runs"), "xztar", scratch, owner="root", group="root")


if __name__ == "__main__":
    (target := Path(sys.argv[1]).resolve()).mkdir()
    traffic = forecasting.generate_traffic([("1", "2"), ("3", "7")], days=9, max_flows=1)
    traffic.to_frame().round({"y": 2}).to_csv(target / "traffic.csv", index=False)
    (target / "surface.json").write_text(json.dumps(surface(), separators=(",", ":")).replace("],", "],\n") + "\n")
    save_models(target / "models", forecasting.read_traffic(target / "traffic.csv"))
    save_runs(target)
