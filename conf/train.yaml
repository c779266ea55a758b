defaults:
  - command/base
  - command/calendar
  - command/checks
  - data: generated
  - network: default/n7
  - links: markov
  - model: default/lstm
  - margin: default/sigma
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

horizon: null  # steps to forecast; null is 6, or with from_run the saved model's
holdout: null  # steps to backtest on; null is a fifth of the history, a week at most; 0 skips the backtest
from_run: null  # a train run's id or output folder, or "latest": use its model and do not train
checkpoint_dir: .  # where an interrupted run leaves its progress, for the same command to go on from; null keeps none

outlook:  # the busy hour of each coming week
  months: 12  # 0 skips it
  growth: null  # your own, as a share a year: 0.3 is 30%, or by name as in {"Berlin>*": 0.5}; null measures it

hydra:
  help:
    header: |
      Forecast traffic, with an upper bound and a backtest.

        python -m pipelines.train data=file data.path=traffic.csv data.step=1h horizon=6
        python -m pipelines.train data=file data.path=traffic.csv model=auto margin=conformal
        python -m pipelines.train data=file data.path=traffic.csv calendar.country=DE outlook.months=6
        python -m pipelines.train --multirun model=lstm,fourier,boosted
        python -m pipelines.train data=alibaba data.path=machine_usage.csv
