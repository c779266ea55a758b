# The model when none is chosen. With from_run, the saved model holds instead.
defaults: [lstm, _self_]
