# @package _global_
# PCA against DOS, and what they leave out, over the output rank.
tracking: {experiment: output_rank}
accuracy: {projection: true}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      reducer: dis_dos,dis_pca
      reducer.output.rank: 5,10,20,30,40
