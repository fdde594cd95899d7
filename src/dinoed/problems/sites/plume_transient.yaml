# problem=plume_transient: the spill of plume.yaml, followed from its start by loggers.
mesh:
  outline: [[0, 0], [2, 0], [2, 1], [0, 1]]
  cell_size: 0.03125  # 1 / mesh.cells
  zones: {spill: {box: [[0.2, 0.45], [0.3, 0.55]]}}
crs: local
boundaries:
  left: {where: {box: [[0, 0], [0, 1]]}, value: 2}
  right: {where: {box: [[2, 0], [2, 1]]}, value: 0}
transport:
  porosity: 1
  diffusion: 0.01
  sources: [{where: {zone: spill}, concentration: 1}]
times: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2]
prior: {std: 1, correlation_length: 0.8}
candidates: plume.csv
noise_std: 0.03
budget: 3
forecasts:
  middle: {at: [1.125, 0.5], quantity: concentration, time: 2}
  north: {at: [1.425, 0.7], quantity: concentration, time: 2}
  south: {at: [1.575, 0.3], quantity: concentration, time: 2}
  far: {at: [1.9, 0.5], quantity: concentration, time: 2}
  outflow: {boundary: right, quantity: solute, time: 2}
  alarm: {at: [1.725, 0.6], quantity: concentration, time: 2, exceeds: 0.3}
