defaults: [dino, _self_]
scaling: none
probes: null
