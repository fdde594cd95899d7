# problem.file is a Python file whose build() returns a hIPPYlib model: docs/guides/fenics.md.
name: hippylib
file: null
