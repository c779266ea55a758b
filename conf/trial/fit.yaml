_target_: pipelines.research.experiments.fit.Fit
history: 216  # steps to learn from
slots: 72  # to forecast
