# @package _global_
# A solve takes seconds, so there are fewer of them.
problem: {name: cdr3d, file: null}
data: {train: 256, validation: 16, test: 64, basis: 32}
run: {first_samples: 32, minutes: 30.0}
accuracy: {cases: 8}
design: {verify_samples: 16, verify_draws: 512}
