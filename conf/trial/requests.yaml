_target_: pipelines.research.experiments.requests.Requests
steps: 300
warm_up: 20  # steps that are not scored
rate: 2  # new requests a step
holding: 20  # steps that a request stays, on average; null is for ever
standing: 30  # requests that are there from the start
batched: false  # a step's requests all come at its start
