# problem.file is an npz of samples from any simulator: docs/guides/own-model.md.
name: arrays
file: null
