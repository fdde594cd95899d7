# problem=plume: a spill in a channel of unknown conductivity, once its plume has stopped growing.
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
prior: {std: 1, correlation_length: 0.8}
candidates: plume.csv
noise_std: 0.03
budget: 3
forecasts:
  middle: {at: [1.125, 0.5], quantity: concentration}
  north: {at: [1.425, 0.7], quantity: concentration}
  south: {at: [1.575, 0.3], quantity: concentration}
  far: {at: [1.9, 0.5], quantity: concentration}
  outflow: {boundary: right, quantity: solute}
  alarm: {at: [1.725, 0.6], quantity: concentration, exceeds: 0.3}
