# One run on several GPUs of this machine, or on CPU processes.
defaults: [default, _self_]
devices: 2
