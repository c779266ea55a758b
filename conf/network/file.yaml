defaults: [trained, _self_]
path: ???
