# The margin when none is chosen. With from_run, the saved model keeps its own instead.
defaults: [sigma, _self_]
sigmas: null  # null is as in margin=sigma; giving either key chooses that margin
days: null
