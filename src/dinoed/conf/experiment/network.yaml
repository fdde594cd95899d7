# @package _global_
# The paper's network against ours, each with the paper's training and with ours.
tracking: {experiment: network}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      network: mlp,paper
      trainer: default,paper
      seed: 0,1,2
