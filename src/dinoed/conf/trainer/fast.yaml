defaults: [default, _self_]
learning_rate: 0.01
