"""Say how much growth the infrastructure can take, until when, and what to buy: `python -m pipelines.capacity --help`."""

from pipelines.cli.launch import launch

if __name__ == "__main__":
    launch("capacity")
