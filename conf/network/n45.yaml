defaults: [trained, _self_]
name: n45
