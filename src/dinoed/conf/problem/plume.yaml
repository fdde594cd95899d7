# @package _global_
# The plume is so far from linear that the PDE would not confirm a surrogate of the default sizes.
problem: {name: plume, file: null}
data: {train: 2048}
trainer: {steps: 6400}
design: {verify_draws: 2048}  # solves are cheap, and 512 leave a promised share a standard error of up to 0.017
