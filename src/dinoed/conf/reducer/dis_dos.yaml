input:
  kind: dis  # dis, kle, file, hippyflow_as or hippyflow_kle
  rank: null  # null chooses it by the tolerance, up to 128
  tolerance: 0.003
  file: null
output:
  kind: dos  # dos, pca, none, file or hippyflow_pod
  rank: null
  tolerance: 0.003
  file: null
