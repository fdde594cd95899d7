# problem.file is a Python file whose build() returns a dinoed.Problem: docs/guides/own-model.md.
name: python
file: null
