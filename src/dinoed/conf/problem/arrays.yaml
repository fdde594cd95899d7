# problem.file is an npz of samples from any simulator: docs/reference/models.md.
name: arrays
file: null
