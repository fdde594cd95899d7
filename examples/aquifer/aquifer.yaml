# Steady groundwater flow, −∇·(T eᵐ ∇h) = recharge − pumping, in metres and days. The unknown field is m.
mesh: aquifer.msh
equation: diffusion
coefficient: {sand: 250, wellfield: 400}  # the transmissivity T, by zone
source: 0.0003  # recharge
point_sources:
  - {at: [512650, 4179650], rate: -1500}  # the supply well
boundaries:  # the others, with the outcrop's, are closed
  river: {value: 50}
  hills: {flux: 0.5}
prior:
  std: 0.6
  correlation_length: [2200, 1300]
  angle: 20
candidates: wells.csv
noise_std: 0.1
budget: 6
