defaults: [dino, _self_]
jacobian_weight: 0.0
