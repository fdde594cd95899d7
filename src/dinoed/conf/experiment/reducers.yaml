# @package _global_
# The reducers and what they leave out of F, J and the MAP point, over the input rank.
tracking: {experiment: reducers}
accuracy: {projection: true}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      reducer: dis_dos,dis_pca,kle_dos,kle_pca
      reducer.input.rank: 8,16,32,64,128
