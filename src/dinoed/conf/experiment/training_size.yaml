# @package _global_
# DINO against no Jacobian, over the number of training samples.
tracking: {experiment: training_size}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss: dino,no_jacobian
      data.train: 256,1024,4096
      seed: 0,1,2
