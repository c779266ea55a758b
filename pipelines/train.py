"""Forecast traffic: `python -m pipelines.train --help`."""

from omegaconf import DictConfig

from pipelines.command import launch


def main(config: DictConfig) -> None:
    from pipelines.steps.train import run  # here, so that --help need not wait for the libraries

    run(config)


if __name__ == "__main__":
    launch("train", main)
