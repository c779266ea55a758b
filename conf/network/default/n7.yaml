# The network when none is chosen. It is only for generated traffic, and not for a file of your own.
defaults: [n7, _self_]
name: null  # null is n7; giving that name chooses it
