# @package _global_
# The plume is so far from linear that a surrogate of the default sizes is not within the noise.
problem: {name: plume, file: null}
data: {train: 2048}
trainer: {steps: 6400}
