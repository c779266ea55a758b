"""Say how much growth fits, until when, and what to buy: `python -m pipelines.capacity --help`."""

from pipelines.cli.launch import launch

if __name__ == "__main__":
    launch("capacity")
