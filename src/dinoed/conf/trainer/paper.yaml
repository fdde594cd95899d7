defaults: [default, _self_]
max_epochs: 200
optimizer: adam
learning_rate: 0.001
schedule: constant
