# Which wells would best pin down what the lower river gains? The simulation is made up: see make_model.py.
simulation: model/mfsim.nam
prior:  # of ln K, around the model's own
  1: {std: 0.5, correlation_length: 2500}
  2: {std: 0.3, correlation_length: 4000}
factors:
  recharge: {unknown: normal, mean: 1, std: 0.1}
candidates: {layers: [1, 2], spacing: 400}
noise_std: 0.1
forecasts:
  lower_river: {flow: river, within: {box: [[510000, 4829000], [516000, 4832500]]}}
  town: {head: [513600, 4832600], layer: 2}
budget: 5
