"""The LSTM bank beside a loop that trains one Lightning model for each series, on generated traffic."""

import argparse
import resource
from dataclasses import replace
from itertools import permutations
from time import perf_counter

from forecasting import Lstm, Model, PaperLstm, Traffic, generate_traffic


def some(traffic: Traffic, rows: slice) -> Traffic:
    return replace(traffic, names=traffic.names[rows], values=traffic.values[rows])


def seconds_to_fit(model: Model, traffic: Traffic) -> float:
    began = perf_counter()
    model.fit(traffic, 6, seed=0)
    return perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=500)
    parser.add_argument("--days", type=int, default=50)
    parser.add_argument("--sample", type=int, default=6, help="series that the loop trains; its time is scaled up")
    parser.add_argument("--tiny", action="store_true", help="a few seconds")
    options = parser.parse_args()
    if options.tiny:
        options.series = 4
        options.days = 2
        options.sample = 1
    nodes = map(str, range(int(options.series**0.5) + 2))
    traffic = some(generate_traffic(permutations(nodes, 2), days=options.days), slice(options.series))
    seconds_to_fit(Lstm(max_epochs=1), some(traffic, slice(1)))  # pays for the imports
    print("| model | series | bank, s | loop, s | ratio | peak memory so far, GB |\n" + "|---" * 6 + "|")
    models: list[Model] = [Lstm(max_epochs=1), PaperLstm(max_epochs=1)] if options.tiny else [Lstm(), PaperLstm()]
    for name, model in zip(("lstm", "lstm_paper"), models, strict=True):
        bank = seconds_to_fit(model, traffic)
        alone = [seconds_to_fit(model, some(traffic, slice(row, row + 1))) for row in range(options.sample)]
        loop = sum(alone) / len(alone) * options.series
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(
            f"| {name} | {options.series} | {bank:.1f} | {loop:.0f} | {loop / bank:.0f} | {memory / 1e6:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
