# problem.file is a Python file whose build() returns a dinoed.Problem: docs/own-model.md.
name: python
file: null
