defaults: [trained, _self_]
name: sndlib/abilene
