# @package _global_
# A sample with its Jacobian takes a second or two, so there are fewer of them.
problem: {name: plume_transient, file: null}
data: {train: 192, validation: 8, test: 8, basis: 8}
run: {first_samples: 64}
accuracy: {cases: 0}
design:
  samples: 32
  verify_samples: 4
  rivals: 1
  random_designs: 16
  race_samples: 256
  outer: 512
  verify_draws: 128
  eig_outer: 0  # three loggers tell so much that the bounds stay far apart
