# A made-up pumping test in metres and seconds: 8 l/s for an hour, then an hour of recovery.
# The head is its change since the start, and the unknown field is the logarithm of a factor on the transmissivity.
mesh:
  outline: {centre: [0, 0], radius: 1500}  # far enough for the drawdown not to reach it
  cell_size: 300
  refine: [{where: {centre: [0, 0], radius: 35}, cell_size: 3}]
crs: local
coefficient: 0.01  # the transmissivity, in m²/s
storage: 0.02
initial: 0
point_sources:
  - {at: [0, 0], rate: [[0, -0.008], [3600, 0]]}
times: [60, 120, 300, 600, 1200, 2400, 3600, 3900, 4800, 7200]
prior: {std: 0.6, correlation_length: 700}
candidates: wells.csv
noise_std: 0.003
budget: 2
forecasts:
  neighbour: {at: [80, 30], time: 3600}
