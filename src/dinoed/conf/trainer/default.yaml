steps: 3200  # updates, rounded up to whole epochs
max_epochs: null  # if set, it replaces steps
batch_size: 32
optimizer: soap  # adam, package.Class or file.py:Class
optimizer_options: {}  # the keyword arguments of such a class
learning_rate: 0.005
momentum: 0.9
schedule: linear  # or constant
weight_decay: 0.0
accelerator: auto  # auto, cpu or gpu
devices: 1
resume: true
callbacks: []  # Lightning's; each is a class's name, or _target_ beside its arguments
