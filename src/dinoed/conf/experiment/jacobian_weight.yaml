# @package _global_
# The weight of the Jacobian in the loss.
tracking: {experiment: jacobian_weight}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      loss.jacobian_weight: 0,0.01,0.1,1,10
      seed: 0,1,2
