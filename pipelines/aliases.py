"""The paths under which version 0.1 offered what has since moved."""

import sys

from pipelines.research.experiments import bandit, fit, placement, pools, requests


def offer_trials_in(package: str) -> None:
    """Make the modules of the papers' trials importable from the package that a release had them in."""
    for module in (bandit, fit, placement, pools, requests):
        name = module.__name__.rpartition(".")[2]
        sys.modules[f"{package}.{name}"] = module
        setattr(sys.modules[package], name, module)
