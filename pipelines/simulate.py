"""Simulate arriving requests and degrading links, or run an experiment: `python -m pipelines.simulate --help`."""

from omegaconf import DictConfig

from pipelines.command import launch


def main(config: DictConfig) -> None:
    from pipelines.steps.simulate import run  # here, so that --help need not wait for the libraries

    run(config)


if __name__ == "__main__":
    launch("simulate", main)
