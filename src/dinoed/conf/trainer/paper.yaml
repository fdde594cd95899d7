defaults: [default, _self_]
max_epochs: 200
batch_size: 32
optimizer: adam
learning_rate: 0.001
schedule: constant
