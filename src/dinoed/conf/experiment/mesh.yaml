# @package _global_
# The errors should not depend on the mesh.
tracking: {experiment: mesh}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      mesh.cells: 32,64,128
      seed: 0,1,2
