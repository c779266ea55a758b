"""Speed and quality, measured beside the peers. Run each module with `python -m benchmarks.NAME --help`."""
