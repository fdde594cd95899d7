# problem.file is an npz of samples from any simulator: docs/own-model.md.
name: arrays
file: null
