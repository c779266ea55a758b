defaults:
  - command/base
  - command/calendar
  - command/checks
  - command/operations
  - command/planning
  - command/policies
  - command/rules
  - data: generated
  - network: default/n7
  - services: generated
  - mapping: names
  - model: lstm
  - margin: sigma
  - solver: search
  - _self_
  - optional experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

holdout: null  # steps to replay; null is a fifth of the history, a week at most
period: 6  # steps between planning times
horizon: ${period}
previous: null  # what runs as the replay begins, as in place; null starts from nothing
headroom: 0.1  # the share of a capacity that the repair after an overload tries to leave free
seeds: 3  # each draws its own generated services and solver seed
jobs: -1  # policies to replay at once; -1 uses every core
iterations: 2000  # for each plan
time_limit: null  # seconds for each plan

background:  # generated traffic of others, as shares of a link's capacity
  low: 0.1
  mean: 0.2
  high: 0.5
  links: null  # the share of links that carry any; null is half with solver=ucb, and else none
  drift: null  # steps after which other links carry it
scaling_policies: [ucb, discounted, epsilon_greedy, packing, elastic]  # with solver=ucb, unless policies is given
# null is [observed, overprovisioned, full_peak, recent_peak, threshold, forecast_mean, forecast_upper, lookahead, oracle],
# and autoscaler where a function has a pool
policies: null
# Further levels of caution for the page's curves, in notches; each replays every policy once more, with the first seed.
cautions: null  # null is [-1, 1] for a replay of up to 60 planning times, and else []

study: null  # set by an experiment, which runs in place of the policies

hydra:
  help:
    header: |
      Replay held-out traffic to see which planning policy costs least.

        python -m pipelines.replay data=file data.path=traffic.csv network=abilene holdout=72
        python -m pipelines.replay 'policies=[observed,lookahead]' policy.lookahead.caution=2
        python -m pipelines.replay experiment=n7_capacity
        python -m pipelines.replay data=alibaba solver=ucb period=1 holdout=72
