"""The headroom and the purchase of one infrastructure, with whole demands and with `split` on each service."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

TINY = {
    "site.yaml": "data: {path: traffic.csv}\nnetwork: {path: links.csv, servers: servers.csv}\n"
    "services: {path: services.yaml}\nmodel: last_value\nhorizon: 4\n",
    "links.csv": "source,target,capacity\nA,B,1000\n",
    "servers.csv": "server,node,cpu\na1,A,60\na2,A,60\n",
    "services.yaml": "functions: [{id: dpi, load: {cpu: 1}}]\nservices: [{id: net, chain: [dpi]}]\n",
    "offers.csv": "model,cost,cpu\nlarge,100,120\n",
    "traffic.csv": "time,source,target,rate\n"
    + "".join(f"2026-03-{day:02} {hour:02}:00,A,B,80\n" for day in range(1, 5) for hour in range(24)),
}


def run(folder: Path, command: str, *keys: str) -> float:
    """Run a command on the folder's site file, and return its CPU seconds."""
    line = [sys.executable, "-m", f"pipelines.{command}", "site=site.yaml", *keys]
    process = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(line)} failed")
    return usage.ru_utime + usage.ru_stime


def write_split_services(folder: Path, split: int) -> str:
    """Write the folder's services with this `split` on each, and return the new file's name."""
    catalogue = yaml.safe_load((folder / "services.yaml").read_text(encoding="utf-8"))
    for service in catalogue["services"]:
        service["split"] = split
    name = f"services_split_{split}.yaml"
    (folder / name).write_text(yaml.safe_dump(catalogue), encoding="utf-8")
    return name


def price(cost: float | None) -> str:
    """Return a cost for a table, or nothing if there is none."""
    return "" if cost is None else f"{cost:,.0f}"


def measure(folder: Path, splits: list[int], seeds: int) -> None:
    """Train on the folder's traffic, and print a row for each split and seed."""
    run(folder, "train")
    print("| `split` | Seed | Headroom | Bound | Purchase | Purchase that split leaves | CPU s |\n" + "|---" * 7 + "|")
    for split in splits:
        services = write_split_services(folder, split)
        for seed in range(seeds):
            results = f"split_{split}_seed_{seed}"
            keys = ("offers=offers.csv", f"services.path={services}", f"seed={seed}", f"output_dir={results}")
            seconds = run(folder, "capacity", *keys)
            metrics = json.loads((folder / results / "metrics.json").read_text(encoding="utf-8"))
            print(
                f"| {split} | {seed} | {metrics['max_scale']} | {metrics['max_scale_bound']:.4g} "
                f"| {price(metrics['purchase_cost'])} | {price(metrics['purchase_cost_with_split'])} | {seconds:.0f} |",
                flush=True,
            )


def main() -> None:
    """Measure a copy of the folder, or the tiny case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="with site.yaml, services.yaml and offers.csv")
    parser.add_argument("--splits", type=int, nargs="+", default=[1, 4])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--tiny", action="store_true", help="one demand on two servers, in place of the folder")
    options = parser.parse_args()
    if not options.tiny and options.folder is None:
        parser.error("Give a folder, or --tiny.")

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if options.tiny:
            for name, text in TINY.items():
                (folder / name).write_text(text, encoding="utf-8")
        else:
            for path in filter(Path.is_file, options.folder.iterdir()):
                shutil.copyfile(path, folder / path.name)
        measure(folder, [2] if options.tiny else options.splits, options.seeds)


if __name__ == "__main__":
    main()
