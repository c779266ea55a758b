"""Replay held-out traffic under several policies: `python -m pipelines.replay --help`."""

from omegaconf import DictConfig

from pipelines.command import launch


def main(config: DictConfig) -> None:
    from pipelines.steps.replay import run  # here, so that --help need not wait for the libraries

    run(config)


if __name__ == "__main__":
    launch("replay", main)
