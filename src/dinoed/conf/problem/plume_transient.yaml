# @package _global_
# A sample with its Jacobian takes a second or two, so there are fewer of them.
problem: {name: plume_transient, file: null}
data: {train: 192, validation: 8, test: 8, basis: 8}
run: {first_samples: 64}
accuracy: {cases: 0}
design:
  samples: 32
  verify_samples: 128
  random_designs: 16
  pde_random_designs: 0
  race_samples: 256
  outer: 512
  verify_draws: 256
  eig_outer: 0  # three loggers tell so much that the bounds stay far apart
