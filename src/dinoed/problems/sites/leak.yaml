# problem=leak: the channel of plume.yaml, with a leak whose place and rate are unknown too.
mesh:
  outline: [[0, 0], [2, 0], [2, 1], [0, 1]]
  cell_size: 0.041666666666666664  # 1 / mesh.cells
crs: local
boundaries:
  left: {where: {box: [[0, 0], [0, 1]]}, value: 2}
  right: {where: {box: [[2, 0], [2, 1]]}, value: 0}
transport:
  porosity: 1
  diffusion: 0.01
  leaks:
    spill:
      within: {box: [[0.2, 0.15], [1.2, 0.85]]}
      radius: 0.05
      rate: {unknown: lognormal, median: 0.1, log_std: 0.5}
prior: {std: 1, correlation_length: 0.8}
candidates: leak.csv
noise_std: 0.03
budget: 6
