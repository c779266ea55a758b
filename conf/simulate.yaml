defaults:
  - command/base
  - trial: requests
  - network: abilene
  - workload: appliances
  - links: markov
  - admission: subgradient
  - policy: windows
  - data: alibaba
  - model: fourier
  - margin: sigma
  - services: pooled
  - _self_
  - solver: search
  - optional experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seeds: 3
jobs: -1  # trials to run at once; -1 uses every core
iterations: 1000  # for each plan
time_limit: null  # seconds for each plan
background:  # generated traffic of others, as shares of a link's capacity
  low: 0.1
  mean: 0.2
  high: 0.5
  links: 1  # the share of links that carry any
  drift: null  # steps after which other links carry it

# An experiment runs each case in each setting, at each value of its axis. Both are overrides, as typed here.
title: null
settings: {}
cases: {}
axis: null  # a key
at: []  # its values
points: null  # run only the first so many settings and values
figures: []  # to show; empty shows all
baseline: null  # the case to set the others against

hydra:
  help:
    header: |
      Simulate requests that come and go on links that degrade, or run an experiment.

        python -m pipelines.simulate network=topozoo/Nsfnet solver=greedy policy.period=20
        python -m pipelines.simulate policy=immediate workload=file workload.path=problem.json trial.rate=5
        python -m pipelines.simulate experiment=links_signals seeds=5
