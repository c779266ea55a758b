"""Keeps the second release's `_target_` paths importing, such as `pipelines.experiments.pools.Pools`."""

from pipelines.aliases import offer_trials_in

offer_trials_in(__name__)
