steps: 3200  # updates, rounded up to whole epochs
max_epochs: null  # if set, it replaces steps
batch_size: 32
optimizer: soap  # or adam
learning_rate: 0.005
momentum: 0.9
schedule: linear  # or constant
weight_decay: 0.0
accelerator: auto  # auto, cpu or gpu
devices: 1
resume: true
