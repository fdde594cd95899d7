# @package _global_
# A sample takes a second, so there are fewer of them.
problem: {name: plume_transient, file: null}
data: {train: 256, validation: 16, test: 64, basis: 16}
accuracy: {cases: 4}
design: {verify_samples: 16}
