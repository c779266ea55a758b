"""Plan for a forecast, or for a problem file: `python -m pipelines.place --help`."""

from omegaconf import DictConfig

from pipelines.command import launch


def main(config: DictConfig) -> None:
    from pipelines.steps.place import run  # here, so that --help need not wait for the libraries

    run(config)


if __name__ == "__main__":
    launch("place", main)
